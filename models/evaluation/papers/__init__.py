"""The five papers' tables, rebuilt: as published, under their own set-ups, and blind.

Each paper has a module whose `rebuild` gives its tables and plots; its constants are that paper's
set-up and published figures. `trial` runs a method on one cell, either from the paper's starting
values, which were often fitted to the scored cell, or blind, as the daemon would with a model of
the other cells. `results` and `plots` hold and draw what comes out.

The data folder holds NASA's B0005, B0006, B0007 and B0018 in `capacity/nasa`, the logs of the first
three in `telemetry/nasa`, and CALCE's A3, A5, A8 and A12 in `capacity/calce-a`.
"""
