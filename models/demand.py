"""How many of a fleet's batteries reach their end of life in each period, with an interval.

Each forecast's median and 95 % interval set a distribution of remaining life: log-normal, with its
own spread on each side. Forecasts from one model of batteries of one make err together, so adding
them up as if they were independent would give far too narrow an interval. A Gaussian copula with
one common factor ties them:

    z[battery] = sqrt(rho) common + sqrt(1 - rho) own[battery]

How large rho is cannot be known before the batteries have failed, so each simulated future draws
its own.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from models.units import YEAR_DAYS

_Z_95 = 1.959964
_Array = NDArray[np.float64]


class DemandParameters(Struct, frozen=True, kw_only=True):
    futures: int = 2000
    """Enough for 50 to lie beyond each end of the interval."""
    shared_variance: tuple[float, float] = (0.0, 0.9)
    """The range of rho: near 0 under a model of the fleet itself, and high under `generic`."""
    offset_days: float = 30.0
    """Added before the logarithm, so that a low bound of zero days has one."""
    horizon_days: float = 100 * YEAR_DAYS
    """Stands for a median or a bound that the forecast leaves open."""


DEMAND = DemandParameters()


class RemainingDays(NamedTuple):
    """Each is (batteries,). A figure past the forecast's horizon is infinite."""

    low: _Array
    median: _Array
    high: _Array
    elapsed: _Array
    """From the forecast to the start of the first period."""


class DueCount(Struct, frozen=True):
    """The mean, and the 95 % interval."""

    expected: float
    low: int
    high: int


def falling_due(
    remaining: RemainingDays, ends: _Array, parameters: DemandParameters = DEMAND
) -> tuple[list[DueCount], list[DueCount]]:
    """The count in each period, and up to its end. `ends` are in days from the first's start.

    A life that ends before the first period, though no end was reported, counts in the first.
    """
    offset = parameters.offset_days
    low, median, high = np.log(np.clip(remaining[:3], 0.0, parameters.horizon_days) + offset)
    below, above = (median - low) / _Z_95, (high - median) / _Z_95

    rng = np.random.default_rng(0)
    counts = np.empty((parameters.futures, len(ends)), np.int64)
    for future in counts:
        rho = rng.uniform(*parameters.shared_variance)
        z = rho**0.5 * rng.standard_normal() + (1 - rho) ** 0.5 * rng.standard_normal(median.size)
        days = np.exp(median + z * np.where(z < 0, below, above)) - offset - remaining.elapsed
        future[:] = np.bincount(ends.searchsorted(days, "right"), minlength=len(ends) + 1)[:-1]
    return _summary(counts), _summary(counts.cumsum(axis=1))


def _summary(counts: NDArray[np.int64]) -> list[DueCount]:
    lows, highs = np.quantile(counts, [0.025, 0.975], axis=0, method="nearest")
    return [
        DueCount(round(float(mean), 1), int(low), int(high))
        for mean, low, high in zip(counts.mean(axis=0), lows, highs, strict=True)
    ]
