"""The statistics that the resident process and the worker share."""

import math
from collections.abc import Iterable

Z_95 = 1.96
"""A normal variable lies within this many sds of its mean 95 % of the time."""


def median(values: Iterable[float]) -> float:
    """As `statistics.median`, whose import of `decimal` and `fractions` costs time and memory."""
    ordered = sorted(values)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def clamp(value: float, least: float, most: float) -> float:
    """Several times as fast as `min(max(...))`."""
    return least if value < least else most if value > most else value


def normal_below(limit: float, mean: float, sd: float) -> float:
    """The probability that a normal variable lies below `limit`."""
    return math.erfc((mean - limit) / (sd * math.sqrt(2.0))) / 2
