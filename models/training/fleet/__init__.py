"""Trains what the default forecasting method reads.

A curve is first cleaned into a `records.Record`, which can describe its battery at any moment.
`priors` learns the filter's priors from whole records, by empirical Bayes. `life_network` teaches
the two networks, one from `simulation` and one from measured cells. `held_out` forecasts cells that
a model has not seen, and `calibration` fits the ensemble's weights and intervals on those.

`trainer.train_fleet` makes a model of one fleet, keeps its cells as `shapes` for the regression,
and scores it in `validation`. `models.training.generic` makes `generic` from many fleets.
"""
