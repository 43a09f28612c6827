"""Capacity and its uncertainty, from the episodes that the sample path finds."""
