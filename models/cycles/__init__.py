"""The sample path: the only analysis that runs for every sample, in the resident process.

`tracker.Tracker` rejects implausible samples, does the coulomb counting, and marks full, empty and
gaps. It thins the samples to a few points for each charge or discharge, and hands those to the
capacity stage as an `episode.Episode`. Nothing here imports numpy.
"""
