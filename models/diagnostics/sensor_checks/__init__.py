"""Sensor faults that only show over time, as voltage and current contradict each other.

Each check is a small state machine, and is its own saved state:

    clear --evidence--> suspicious --enough of it--> fault --evidence to the contrary--> clear

The checks are in `reversed_current`, `stuck` and `wrong_scale`, and share `check`'s interface.
`update` returns True in the last two states, which makes the detector stop skipping samples.
Voltages are the mean cell's, currents are C-rates, and charge is a share of the rated capacity.
"""
