"""Fitting a model's parts. Offline: the daemon imports none of it."""
