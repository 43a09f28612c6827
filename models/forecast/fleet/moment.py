"""A battery at one moment: a summary with no time scale, for the networks and the regression, and
a dozen group means for the filter."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from models.forecast.fleet.factors import FactorFeatures
from models.forecast.fleet.spline import KNOTS
from models.forecast.fleet.use_record import PastUse
from models.kernels.jit import Floats

GROUP_DAY, GROUP_CALENDAR, GROUP_CYCLING, GROUP_PROGRESS, GROUP_LEVEL = range(5)
GROUP_WEIGHT, GROUP_DAY_VARIANCE = 5, 6
"""Rows of a moment's `groups`."""
FIRST_AGE, LAST_AGE, SUMMARY_SIZE = KNOTS.size, KNOTS.size + 1, KNOTS.size + 6
"""Two places in `FadeSummary.as_row`, and its length."""
LEAST_CLOCK = 0.01
"""Added to each clock, whose logarithm is taken."""


class FadeSummary(NamedTuple):
    levels: Floats
    """The smoothed level at each of `KNOTS`."""
    first_age: float
    last_age: float
    """In cycles."""
    estimates: float
    noise: float
    """From one estimate to the next, for an estimate of full weight."""
    scatter: float
    """Of the bins about the smoothed line."""
    error: float
    """Of the mean of all the estimates."""

    @property
    def age(self) -> float:
        """Never 0, since it is a unit."""
        return self.last_age + 1.0

    @property
    def sd(self) -> float:
        """The usual error of one estimate."""
        return self.error * math.sqrt(self.estimates)

    @property
    def slowing(self) -> float:
        """From -1, for fade that has plainly sped up over the record, to 1 for fade that slows."""
        levels = self.levels.tolist()
        sag = (levels[0] + levels[-1]) / 2 - levels[KNOTS.size // 2 - 1]
        loss = max(levels) - levels[-1] + 0.003
        return math.tanh(5 * sag / loss) * math.tanh(self.estimates / 20)

    def as_row(self) -> Floats:
        return np.concatenate((self.levels, self[1:]))


class BatteryMoment(NamedTuple):
    """All that a forecast rests on."""

    use: PastUse
    summary: FadeSummary | None
    """None before the first estimate."""
    groups: Floats
    """Shape (7, groups). The clocks count from the start of the record."""
    progress: float
    """From the first estimate to the present."""
    unmeasured_cycles: float
    """Since the last estimate."""
    neighbour_sd: float
    """The error that neighbouring estimates share."""
    common_sd: float
    """The error that all of them share."""
    step_progress: float
    step_sd: float
    """Where capacity last jumped, and the error of that jump's size."""
    size_ah: float
    """The capacity at level 1: the rating, times any lasting jumps."""
    regenerating_share: float
    factors: Mapping[str, FactorFeatures] = {}

    @property
    def age_days(self) -> float:
        """Never 0, since it is a unit."""
        return self.use.age.days + 1.0

    @property
    def clocks(self) -> tuple[float, float]:
        """The calendar clock and the cycle clock."""
        return self.use.age.calendar + LEAST_CLOCK, self.use.age.cycling + LEAST_CLOCK
