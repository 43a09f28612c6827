"""`kccpf-fleet`, the default method: a Kendall particle filter over time and cycles.

    use, estimates -> history -> particle_filter -> projection -> ensemble -> Forecast
                              -> life_network, fleet_regression ->

`use_record` turns days and cycles into two clocks, each weighted by stress. `history` keeps the
capacities in fixed memory, and describes the battery at one `moment`. Each particle of the filter
is one `fade_law`, drawn from a `prior` and scored by the `likelihood`; `projection` carries the
particles forward. Under laboratory duty two networks also give their opinion, and a model of the
battery's own fleet adds a regression, which also reads any health `factors`. `panel` asks them
all, and `ensemble` joins the answers with weights that were fitted on held-out forecasts.
`outlook` puts further questions to the same particles. `forecaster` decides when to step, and
`model` is what all of it was taught.

A *level* is a capacity over the rated one. Opinions are compared as `log_rul_ratio`, the
logarithm of the life left over the age. A table without dates counts one day for each cycle.
"""
