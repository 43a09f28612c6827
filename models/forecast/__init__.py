"""Remaining useful life from a history of capacities."""
