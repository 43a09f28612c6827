"""Error, coverage and width of forecasts of the remaining life, each as a share."""

import math
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

STAGES = tuple(range(20, 100, 10))
"""The headline figures are of forecasts at these percentages of a cell's life."""
EARLY_STAGES = (5, 10)

_WORST_ERROR = 1.0
_WORST_WIDTH = 3.0


class Scores(NamedTuple):
    error: float
    coverage: float
    width: float


def stage_ages(life: int, stages: Iterable[int] = STAGES) -> list[int]:
    return [life * stage // 100 for stage in stages]


def score(
    life: float, age: float, low: float | None, median: float | None, high: float | None
) -> Scores:
    """One forecast made at `age`. An unknown high end is open; an unknown low end misses."""
    truth = life - age
    error = math.inf if median is None else abs(median - truth) / life
    width = math.inf if low is None or high is None else (high - low) / life
    covered = low is not None and low <= truth and (high is None or truth <= high)
    return Scores(min(error, _WORST_ERROR), float(covered), min(width, _WORST_WIDTH))


def mean_figures(figures: Iterable[Scores]) -> Scores:
    return Scores(*map(fmean, zip(*figures, strict=True)))
