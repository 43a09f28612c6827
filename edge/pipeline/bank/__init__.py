"""Packs in parallel, as one battery. Like the rest of the pipeline, it does no I/O.

    each pack's samples -> CurrentSharing -> `pack_not_sharing`, and the shares of the current
    each pack's latest `health` -> total_capacity, total_prognosis -> the bank's `health`

A bank measures and forecasts nothing itself, so it needs no worker. `BankMonitor` holds its state.
"""
