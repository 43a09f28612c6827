"""From capacity curves that reach into the future to the cycle at which life ends."""

import math
from dataclasses import dataclass

import numpy as np

from models.forecast.interface import HORIZON_CYCLES, Basis, Forecast
from models.kernels.jit import Floats
from models.stats import Z_95

AHEAD = np.concatenate([np.arange(12.0), np.geomspace(12.0, HORIZON_CYCLES, 116)])
"""Cycles ahead at which a smooth curve is read: close enough to join by straight lines."""

SINGULAR = "The history gives a singular matrix, so no curve can be fitted."


class NoForecastError(Exception):
    """The method cannot forecast. The message is the reason that the user is given."""


@dataclass(frozen=True)
class ThresholdCrossing:
    """The expected capacity, as a share of rated, and the cycle at which life ends."""

    cycles: Floats
    soh: Floats
    end: float
    earliest: float
    latest: float

    def later_by(self, cycles: float) -> "ThresholdCrossing":
        ends = (end + cycles for end in (self.end, self.earliest, self.latest))
        return ThresholdCrossing(self.cycles + cycles, self.soh, *ends)

    def forecast_from(self, cycle: float, basis: Basis = "own_trend") -> Forecast:
        reach = min(self.cycles[-1] - cycle, HORIZON_CYCLES)
        too_slow = reach > 0.9 * HORIZON_CYCLES and self.soh[-1] < self.soh[-2]
        if self.end == math.inf and not too_slow:
            return Forecast(
                reason=f"No crossing: the fitted curve stays above the end of life "
                f"for the next {reach:,.0f} cycles."
            )
        low, median, high = (
            max(float(end - cycle), 0.0) if end - cycle <= HORIZON_CYCLES else math.inf
            for end in (min(self.earliest, self.end), self.end, max(self.latest, self.end))
        )
        return Forecast(median=median, low=low, high=high, basis=basis)


def first_crossings(cycles: Floats, curves: Floats, threshold: float) -> Floats:
    """The cycle at which each row of `curves` (n, len(cycles)) first falls below; else inf."""
    below = curves < threshold
    rows, after = np.arange(len(curves)), below.argmax(axis=1)
    before = np.maximum(after - 1, 0)
    above_by = curves[rows, before] - threshold
    drop = curves[rows, before] - curves[rows, after]
    share = np.nan_to_num(above_by / np.where(after > 0, drop, 1.0))
    ends = cycles[before] + share * (cycles[after] - cycles[before])
    return np.where(below[rows, after], ends, math.inf)


def crossing_of_band(
    cycles: Floats, mean: Floats, sd: Floats, threshold: float
) -> ThresholdCrossing:
    """Life ends where the mean crosses, and its interval is where the 95 % band does."""
    band = np.array([mean, mean - Z_95 * sd, mean + Z_95 * sd])
    end, earliest, latest = first_crossings(cycles, band, threshold)
    return ThresholdCrossing(cycles, mean, end, earliest, latest)


def crossing_of_draws(
    cycles: Floats, expected: Floats, draws: Floats, threshold: float
) -> ThresholdCrossing:
    """The median and the 95 % interval of the crossings of equally likely curves."""
    ends = np.sort(first_crossings(cycles, draws, threshold))
    end, earliest, latest = (ends[int(share * len(ends))] for share in (0.5, 0.025, 0.975))
    return ThresholdCrossing(cycles, expected, end, earliest, latest)
