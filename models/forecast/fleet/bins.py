"""The kernels on a history's bins.

A bin holds a group's first five rows as weighted sums, and then their weight.
"""

import numpy as np

from models.forecast.fleet.moment import (
    GROUP_DAY,
    GROUP_DAY_VARIANCE,
    GROUP_LEVEL,
    GROUP_PROGRESS,
    GROUP_WEIGHT,
)
from models.forecast.fleet.spline import KNOTS, fit_spline
from models.kernels.jit import Floats, kernel

_GROUP_EDGES = np.array([0.004, 0.015, 0.04, 0.1, 0.2, 0.32, 0.45, 0.58, 0.7, 0.8, 0.88, 0.95])


@kernel
def add_to_bin(bins: Floats, place: int, weight: float, values: tuple[float, ...]) -> None:
    for row in range(len(values)):
        bins[row, place] += weight * values[row]


@kernel
def read_bins(
    bins: Floats, used: int, span: float, noise: float, measured_noise: float
) -> tuple[Floats, Floats, float, float, float]:
    """The spline's levels, the groups, the scatter, the total weight and the excess variance."""
    weights = bins[GROUP_WEIGHT, :used]
    shares, means = np.empty(used), np.empty(used)
    for i in range(used):
        shares[i] = bins[GROUP_PROGRESS, i] / weights[i] / max(span, 1e-9)
        means[i] = bins[GROUP_LEVEL, i] / weights[i]
    levels = np.empty(KNOTS.size)
    residuals = fit_spline(shares, means, weights, noise, levels)
    scatter = total = excess = 0.0
    for i in range(used):
        scatter += residuals[i] / used
        total += weights[i]
        excess += (residuals[i] ** 2 - measured_noise**2 / weights[i]) / used
    return levels, _group_means(bins, shares), scatter, total, excess


@kernel
def _group_means(bins: Floats, shares: Floats) -> Floats:
    """Stretches of the history without an estimate give no group."""
    sums = np.zeros((GROUP_DAY_VARIANCE + 1, _GROUP_EDGES.size + 1))
    count, edge = 0, 0
    for i in range(shares.size):
        is_new = i == 0
        while edge < _GROUP_EDGES.size and shares[i] > _GROUP_EDGES[edge]:
            edge, is_new = edge + 1, True
        count += is_new
        for row in range(GROUP_WEIGHT + 1):
            sums[row, count - 1] += bins[row, i]
        sums[GROUP_DAY_VARIANCE, count - 1] += bins[GROUP_DAY, i] ** 2 / bins[GROUP_WEIGHT, i]
    groups = np.empty((GROUP_DAY_VARIANCE + 1, count))
    for k in range(count):
        for row in range(GROUP_DAY_VARIANCE + 1):
            groups[row, k] = sums[row, k] / sums[GROUP_WEIGHT, k]
        groups[GROUP_WEIGHT, k] = sums[GROUP_WEIGHT, k]
        groups[GROUP_DAY_VARIANCE, k] = abs(
            groups[GROUP_DAY_VARIANCE, k] - groups[GROUP_DAY, k] ** 2
        )
    return groups
