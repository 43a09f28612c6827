"""Weights, resampling and quantiles of a particle cloud.

A cloud is (quantities, particles): a quantity's values lie side by side, so loops vectorise.
"""

import math

import numpy as np

from models.kernels.elementary import fast_exp
from models.kernels.jit import Floats, Indices, kernel

RESAMPLE_BELOW = 2 / 3
"""Of the particles, as an effective sample size (Gao et al. 2020, section 3.3)."""

_LEAST_LOG_WEIGHT = -1e300
_NEGLIGIBLE_LOG_WEIGHT = -300.0
_BINS = 256
_MAGNITUDE_BITS = 2**63 - 1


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


@kernel
def largest(values: Floats) -> float:
    top = _key(-math.inf)
    for i in range(values.size):
        top = max(top, _key(values[i]))
    return _value(top)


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
def median_and_interval(values: Floats, weights: Floats) -> tuple[float, float, float]:
    """The low end of the central 95 %, the median and the high end.

    `values` (n,) may be infinite, and `weights` (n,) sum to 1.
    """
    found = _select(values, weights, (0.025, 0.5, 0.975))
    return found[0], found[1], found[2]


@kernel
def _select(values: Floats, weights: Floats, levels: tuple[float, ...]) -> Floats:
    """Quantiles without sorting: bin the values, keep the bin that holds the level, and repeat."""
    # One block holds the kept values and weights, two histograms, and the answers.
    n = values.size
    room = np.empty(2 * n + 2 * _BINS + len(levels))
    kept, kept_weights = room[:n], room[n : 2 * n]
    whole, part = room[2 * n : 2 * n + _BINS], room[2 * n + _BINS : 2 * n + 2 * _BINS]
    found = room[2 * n + 2 * _BINS :]
    first, shift = _histogram(values, weights, whole)
    for place in range(len(levels)):
        level = levels[place] - 1e-12
        m, level = _keep(values, weights, whole, first, shift, level, kept, kept_weights)
        last_shift = shift
        while m > 1 and last_shift > 0:
            some, their_weights, bins = kept[:m], kept_weights[:m], part[: min(2 * m + 2, _BINS)]
            least, last_shift = _histogram(some, their_weights, bins)
            m, level = _keep(
                some, their_weights, bins, least, last_shift, level, kept, kept_weights
            )
        found[place] = kept[0]
    return found


@kernel
def _histogram(values: Floats, weights: Floats, bins: Floats) -> tuple[int, int]:
    """Sum the weights into `bins`; gives the first key, and the bits that a bin spans."""
    first, last = _key(values[0]), _key(values[0])
    for i in range(values.size):
        first, last = min(first, _key(values[i])), max(last, _key(values[i]))
    shift = 0
    while _bin(last, first, shift) >= np.uint64(bins.size):
        shift += 1
    bins[:] = 0.0
    for i in range(values.size):
        bins[_bin(_key(values[i]), first, shift)] += weights[i]
    return first, shift


@kernel
def _keep(
    values: Floats,
    weights: Floats,
    bins: Floats,
    first: int,
    shift: int,
    level: float,
    kept: Floats,
    kept_weights: Floats,
) -> tuple[int, float]:
    """Copy out the bin that holds `level`; gives its count, and the level within it."""
    chosen, before, total = 0, 0.0, 0.0
    for index in range(bins.size):
        if bins[index] > 0.0:
            chosen, before = index, total
            total += bins[index]
            if total >= level:
                break
    count = 0
    for i in range(values.size):
        if _bin(_key(values[i]), first, shift) == np.uint64(chosen):
            kept[count], kept_weights[count] = values[i], weights[i]
            count += 1
    return count, level - before


@kernel
def _bin(key: int, first: int, shift: int) -> np.uint64:
    return (np.uint64(key) - np.uint64(first)) >> np.uint64(shift)


@kernel
def _key(value: float) -> int:
    """An integer that sorts as `value` does. Minima and maxima of floats do not vectorise."""
    bits = int(np.float64(value).view(np.int64))
    return bits ^ ((bits >> 63) & _MAGNITUDE_BITS)


@kernel
def _value(key: int) -> float:
    return float(np.int64(key ^ ((key >> 63) & _MAGNITUDE_BITS)).view(np.float64))
