"""The five papers' tables, rebuilt: as published, under their own set-ups, and blind.

Each paper has a module whose `rebuild` gives its tables and plots; its constants are that paper's
set-up and published figures. `trial` runs a method on one cell, either from the paper's starting
values, which were often fitted to the scored cell, or blind, as the daemon would with a model of
the other cells. `results` and `plots` hold and draw what comes out.
"""
