"""Trains a model's capacity part: the NARX networks and the OCV curve of each chemistry.

`labels` runs the monitor's own estimator over a log and keeps the cycles that it counted,
`networks` and `ocv` learn from those, and `trainer` puts the part together.
"""
