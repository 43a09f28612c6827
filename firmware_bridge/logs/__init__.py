"""Readers of recorded logs and capacity tables."""
