"""The sample path: the only analysis that runs for every sample, in the resident process.

    samples -> tracker.Tracker -> integrator.ChargeIntegrator -> recorder.EpisodeRecorder -> Episode
               rejects, gaps      charge, full, empty            a few points for each discharge

It is plain Python with constant work and memory. All that it remembers is in `state`, so the result
is the same however the samples are split or resumed. Nothing here imports numpy.
"""
