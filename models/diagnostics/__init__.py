"""Faults that show in the raw samples, with no need of a capacity estimate.

`SensorFaultDetector` finds readings that cannot be right. It runs `ScaleCheck` on single samples,
and the checks of `sensor_checks` on how voltage and current move together. `WeakCellDetector`
finds a cell that will empty before the others, and `CellBalanceEstimator` says why it does.
`CurrentSharing` finds a pack in a parallel bank that carries too little.

Each detector is fed blocks of samples, returns a `Finding` whenever its alarm starts or ends, and
saves its state as bytes. They run in the resident process, so they use no numpy.
"""
