"""Scoring methods on known lives. Offline: the daemon imports none of it."""
