"""Weights, resampling and quantiles of a particle cloud. Nothing here allocates.

A cloud is (quantities, particles): a quantity's values lie side by side, so loops vectorise.
"""

import math

import numpy as np

from models.kernels.elementary import fast_exp
from models.kernels.jit import Floats, Indices, kernel, nan_free_kernel

RESAMPLE_BELOW = 2 / 3
"""Of the particles, as an effective sample size (Gao et al. 2020, section 3.3)."""

_LEAST_LOG_WEIGHT = -1e300
_NEGLIGIBLE_LOG_WEIGHT = -300.0


@kernel
def normalise(log_weights: Floats, weights: Floats) -> float:
    """Fill `weights` (n,) to sum to 1, and give the effective sample size (Gao, eq. 10 and 11).

    `log_weights` (n,) is shifted so that its largest is 0. NaN counts as no weight, and a cloud
    with no weight at all becomes even.
    """
    for i in range(log_weights.size):
        value = log_weights[i]
        log_weights[i] = value if abs(value) < -_LEAST_LOG_WEIGHT else _LEAST_LOG_WEIGHT
    top = largest(log_weights)
    total = squares = 0.0
    for i in range(log_weights.size):
        value = log_weights[i] - top
        log_weights[i] = value
        # The floor keeps squares clear of subnormal numbers, which are slow.
        weight = fast_exp(value if value > _NEGLIGIBLE_LOG_WEIGHT else _NEGLIGIBLE_LOG_WEIGHT)
        weights[i] = weight
        total += weight
        squares += weight * weight
    for i in range(weights.size):
        weights[i] *= 1.0 / total
    return total * total / squares


@nan_free_kernel
def largest(values: Floats) -> float:
    top = -math.inf
    for i in range(values.size):
        top = values[i] if values[i] > top else top
    return top


@kernel
def systematic_resample(weights: Floats, offset: float, parents: Indices) -> None:
    """Fill `parents` (m,), in rising order, by `weights` (n,), which sum to 1.

    Child j descends from the particle whose stretch of the cumulative weight holds
    (j + offset) / m, where `offset` is one uniform draw.
    """
    children = parents.size
    parents[:] = 0
    # Mark each particle's first child, then fill the gaps: no branch depends on the weights.
    edge = 1.0 - offset
    for i in range(1, weights.size):
        edge += weights[i - 1] * children
        first = np.uint32(edge - 1e-9)
        if first < children:
            parents[first] = i
    parent = parents[0]
    for j in range(children):
        parent = max(parent, parents[j])
        parents[j] = parent


@kernel
def inherit(cloud: Floats, parents: Indices, scratch: Floats) -> None:
    """Replace each particle of `cloud` (k, n) by its parent. `scratch` is (n,)."""
    for row in range(cloud.shape[0]):
        for i in range(parents.size):
            scratch[i] = cloud[row, i]
        for i in range(parents.size):
            cloud[row, i] = scratch[parents[i]]


@kernel
def weighted_moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean and standard deviation, under weights that sum to 1."""
    mean = variance = 0.0
    for i in range(values.size):
        mean += weights[i] * values[i]
    for i in range(values.size):
        variance += weights[i] * (values[i] - mean) ** 2
    return mean, math.sqrt(variance)


@nan_free_kernel
def weighted_quantile(values: Floats, weights: Floats, level: float) -> float:
    """The least of `values` (n,) at which the weights, which sum to 1, add up to `level`.

    Values may be +inf, but not NaN. It selects without sorting: each pass halves a bracket and
    draws its ends in to the nearest values.
    """
    _, high, beyond = _split(values, weights, 1e300)
    _, _, low = _split(values, weights, -math.inf)
    if beyond > 1e300 and _split(values, weights, high)[0] < level - 1e-12:
        return beyond if largest(values) > high else high
    while low < high:
        middle = 0.5 * (low + high)
        weight, below, above = _split(values, weights, middle if middle < high else low)
        if weight >= level - 1e-12:
            high = below
        else:
            low = above
    return high


@nan_free_kernel
def _split(values: Floats, weights: Floats, pivot: float) -> tuple[float, float, float]:
    """The weight up to `pivot`, the greatest value up to it, and the least value past it."""
    weight, below, above = 0.0, -math.inf, math.inf
    for i in range(values.size):
        value, own_weight = values[i], weights[i]
        under = value <= pivot
        weight += own_weight if under else 0.0
        lower = value if under else -math.inf
        upper = math.inf if under else value
        below = lower if lower > below else below
        above = upper if upper < above else above
    return weight, below, above


@kernel
def median_and_interval(values: Floats, weights: Floats) -> tuple[float, float, float]:
    """The median, and the low and high ends of the central 95 %."""
    return (
        weighted_quantile(values, weights, 0.5),
        weighted_quantile(values, weights, 0.025),
        weighted_quantile(values, weights, 0.975),
    )
