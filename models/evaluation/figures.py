"""Error, coverage and width of forecasts of the remaining life, each as a share."""

import math
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

STAGES = tuple(range(2, 10))
"""Forecasts are scored at these tenths of a cell's life."""

_WORST_ERROR = 1.0
_WORST_WIDTH = 3.0


class Scores(NamedTuple):
    error: float
    coverage: float
    width: float


def scored_cycles(life: int) -> list[int]:
    return [life * tenths // 10 for tenths in STAGES]


def score(
    life: int, cycle: float, low: float | None, median: float | None, high: float | None
) -> Scores:
    """One forecast made at `cycle`. An unknown high end is open; an unknown low end misses."""
    truth = life - cycle
    error = math.inf if median is None else abs(median - truth) / life
    width = math.inf if low is None or high is None else (high - low) / life
    covered = low is not None and low <= truth and (high is None or truth <= high)
    return Scores(min(error, _WORST_ERROR), float(covered), min(width, _WORST_WIDTH))


def mean_figures(figures: Iterable[Scores]) -> Scores:
    return Scores(*map(fmean, zip(*figures, strict=True)))
