"""A whole life of capacities in fixed memory, and its outline, which has no time scale.

A level is a capacity over the rated one.
"""

import math
from typing import NamedTuple

import numpy as np

from models.kernels.jit import Floats, kernel
from models.state import State

KNOTS = np.array([0, 0.04, 0.1, 0.2, 0.32, 0.45, 0.58, 0.7, 0.8, 0.88, 0.95, 1.0])
"""Where the outline is read, as shares of the history: closest where fade changes most."""

_BINS = 1024
_BIN_GROWTH = 0.01
"""A bin is one cycle wide plus this share of the history, so they last 2.8 million cycles."""
_GOOD_SD = 0.002
"""An estimate with this error, as a level, counts half as much as an exact one."""
_LEAST_NOISE = 2e-4
_BEND = 0.05
"""How much a fade's slope is expected to change over a history, as a level."""

_COUNT, _FIRST, _LAST, _BEFORE, _TWO_BEFORE, _ROUGHNESS, _STATED, _USED, _SLOT = range(9)
_TALLY_NAMES = (
    *("count", "first_cycle", "last_cycle", "last_level", "level_before"),
    *("roughness", "stated_variance", "bins_used", "newest_slot"),
)
_BIN_NAMES = ("weights", "cycle_sums", "level_sums")


class FadeSummary(NamedTuple):
    levels: Floats
    """The smoothed level at each of `KNOTS`."""
    first_cycle: float
    last_cycle: float
    estimates: float
    noise: float
    """From one estimate to the next."""
    scatter: float
    """Of the bins about the smoothed line."""
    error: float
    """Of the mean of all the estimates."""

    def as_row(self, initial_cycles: float) -> Floats:
        """Every field in order, with the cycles turned into ages."""
        ages = [max(cycle + initial_cycles, 0.0) for cycle in self[1:3]]
        return np.concatenate((self.levels, ages, self[3:]))


class FadeHistory:
    def __init__(self) -> None:
        self._bins = np.zeros((3, _BINS))
        self._tally = np.zeros(9)

    def __len__(self) -> int:
        return int(self._tally[_COUNT])

    @property
    def span(self) -> float:
        """Cycles from the first estimate to the last."""
        return float(self._tally[_LAST] - self._tally[_FIRST])

    def add(self, cycles: Floats, levels: Floats, sds: Floats) -> None:
        """Take estimates (n,) in order; an sd is 0 where none is stated."""
        _add(self._bins, self._tally, cycles, levels, sds)

    def shift(self, step: float) -> None:
        """Move all that went before, so that a lasting jump is not read as fade."""
        self._bins[2] += step * self._bins[0]
        self._tally[[_BEFORE, _TWO_BEFORE]] += step

    def outline(self) -> FadeSummary:
        """Needs at least one estimate."""
        count, first, last, _, _, roughness, stated, used, _ = self._tally.tolist()
        noise = max(roughness, math.sqrt(stated)) + _LEAST_NOISE
        levels = np.empty(KNOTS.size)
        scatter, weight = _smooth(self._bins, int(used), last - first, noise, levels)
        return FadeSummary(levels, first, last, count, noise, scatter, noise / math.sqrt(weight))

    def save(self) -> State:
        values = (*self._bins.copy(), *self._tally.tolist())
        return dict(zip(_BIN_NAMES + _TALLY_NAMES, values, strict=True))

    def restore(self, state: State) -> None:
        self._bins[:] = [state[name] for name in _BIN_NAMES]
        self._tally[:] = [state[name] for name in _TALLY_NAMES]


@kernel
def _add(bins: Floats, tally: Floats, cycles: Floats, levels: Floats, sds: Floats) -> None:
    """`bins` (3, n) holds sums of weight, weighted cycles since the first, and weighted level."""
    for i in range(cycles.size):
        if tally[_COUNT] == 0:
            tally[_FIRST], tally[_SLOT] = cycles[i], -1.0
        tally[_COUNT] += 1
        tally[_LAST] = max(cycles[i], tally[_LAST])
        count, elapsed = tally[_COUNT], tally[_LAST] - tally[_FIRST]
        weight = 1.0 / (1.0 + (sds[i] / _GOOD_SD) ** 2)

        slot = np.rint(math.log1p(elapsed * _BIN_GROWTH) / _BIN_GROWTH)
        if slot > tally[_SLOT] and tally[_USED] < bins.shape[1]:
            tally[_SLOT] = slot
            tally[_USED] += 1
        newest = int(tally[_USED]) - 1
        bins[0, newest] += weight
        bins[1, newest] += weight * elapsed
        bins[2, newest] += weight * levels[i]

        tally[_STATED] += (weight * sds[i] ** 2 - tally[_STATED]) / count
        if count > 2:
            # A second difference is blind to the trend; its mean size is 1.95 sd.
            kink = abs(levels[i] - 2 * tally[_BEFORE] + tally[_TWO_BEFORE])
            kink *= math.sqrt(weight) / 1.95
            if count > 7:
                kink = min(kink, 5 * tally[_ROUGHNESS] + _LEAST_NOISE)
            tally[_ROUGHNESS] += (kink - tally[_ROUGHNESS]) / (count - 2)
        tally[_TWO_BEFORE], tally[_BEFORE] = tally[_BEFORE], levels[i]


@kernel
def _smooth(
    bins: Floats, used: int, span: float, noise: float, levels: Floats
) -> tuple[float, float]:
    """Fill `levels` with a robust penalised linear spline; give the scatter and total weight."""
    size = KNOTS.size
    left, along, residuals = np.empty(used, np.int64), np.empty(used), np.zeros(used)
    latest = bins[2, used - 1] / bins[0, used - 1]
    knot, total = 0, 0.0
    for i in range(used):
        share = bins[1, i] / bins[0, i] / max(span, 1e-9)
        while knot < size - 2 and share > KNOTS[knot + 1]:
            knot += 1
        left[i], along[i] = knot, (share - KNOTS[knot]) / (KNOTS[knot + 1] - KNOTS[knot])
        total += bins[0, i]

    normal, scatter = np.empty((size, size)), 0.0
    for _ in range(3):
        _penalise(normal, noise)
        levels[:] = 0.0
        for i in range(used):
            weight = bins[0, i] / (1.0 + (residuals[i] / (3.0 * scatter + 1e-4)) ** 2)
            k, near, far = left[i], 1.0 - along[i], along[i]
            normal[k, k] += weight * near * near
            normal[k, k + 1] += weight * near * far
            normal[k + 1, k + 1] += weight * far * far
            levels[k] += weight * near * (bins[2, i] / bins[0, i] - latest)
            levels[k + 1] += weight * far * (bins[2, i] / bins[0, i] - latest)
        _solve_banded(normal, levels)
        scatter = 0.0
        for i in range(used):
            fitted = latest + levels[left[i]] * (1.0 - along[i]) + levels[left[i] + 1] * along[i]
            residuals[i] = abs(bins[2, i] / bins[0, i] - fitted)
            scatter += residuals[i] / used
    for k in range(size):
        levels[k] += latest
    return scatter, total


@kernel
def _penalise(normal: Floats, noise: float) -> None:
    """Start the normal equations (upper triangle) with the cost of bending, and of any slope."""
    normal[:] = 0.0
    for k in range(1, KNOTS.size):
        # A faint pull to the level keeps a history of one moment solvable.
        cost = noise**2 / (KNOTS[k] - KNOTS[k - 1]) / 0.5**2
        normal[k - 1, k - 1] += cost
        normal[k - 1, k] -= cost
        normal[k, k] += cost
    for k in range(1, KNOTS.size - 1):
        before, after = 1 / (KNOTS[k] - KNOTS[k - 1]), 1 / (KNOTS[k + 1] - KNOTS[k])
        bend = (before, -before - after, after)
        # A new cell's first cycles bend sharply, so bending costs less there.
        cost = (noise / _BEND * min(1.0, KNOTS[k] / 0.3)) ** 2 * 2 / (KNOTS[k + 1] - KNOTS[k - 1])
        for i in range(3):
            for j in range(i, 3):
                normal[k - 1 + i, k - 1 + j] += cost * bend[i] * bend[j]


@kernel
def _solve_banded(upper: Floats, vector: Floats) -> None:
    """Solve in place a symmetric positive system with two bands above its diagonal."""
    size = vector.size
    for k in range(size):
        for i in range(k + 1, min(k + 3, size)):
            factor = upper[k, i] / upper[k, k]
            vector[i] -= factor * vector[k]
            for j in range(i, min(k + 3, size)):
                upper[i, j] -= factor * upper[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, min(k + 3, size)):
            vector[k] -= upper[k, j] * vector[j]
        vector[k] /= upper[k, k]
