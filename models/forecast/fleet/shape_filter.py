"""The Kendall particle filter of kccpf-fleet, whose particles are stretched fade shapes.

A particle is a shape from a library and the life to which it is stretched; its depth of fade is
fitted in closed form. At each step the particles are reweighted by how their fit to the history's
outline has changed, Kendall's coefficient included, resampled when few carry the weight, and moved
by a Metropolis step that may swap the shape (resample-move: Gilks and Berzuini 2001).
"""

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.forecast.fleet.history import KNOTS, Outline
from models.forecast.fleet.lessons import LEVEL_UNIT, SHAPE_POINTS, SHAPE_TIMES, Shape
from models.forecast.fleet.life_network import LEAST_MARGIN, REACH_FLOOR
from models.forecast.interface import State
from models.kernels.jit import Floats, inline_kernel, kernel
from models.kernels.particles import RESAMPLE_BELOW, inherit, normalise, systematic_resample
from models.kernels.ranks import add_kendall
from models.kernels.rng import Rng, fill_jitter, new_rng, uniform

PARTICLES = 512
KENDALL_ALPHA = 5.0
_SETTLING_MOVES = 12

_LIFE_LEVEL = 0.8
"""A particle's life ends at this share of its first capacity, whatever the battery's does."""
_SLOPE_SD = 0.002
_SLOPE_SHARE_SD = 0.03
_RECENCY = 1.5
"""A stretch of the history counts by its share of the age, to this power."""
_FREEDOM = 4.0
"""Of Student's t: no shape fits exactly, and the best few must not take all the weight."""
_SHALLOWEST = 0.3

_SHAPE, _LOG_LIFE, _DEPTH, _FIT = range(4)
_LIFE_SHARE, _OWN_LOG_LIFE, _CUMULATIVE_WEIGHT = range(3)


class Tolerance(NamedTuple):
    """How far a battery may stray from a shape, as standard deviations."""

    log_life_sd: float
    depth_sd: float
    level_sd: float
    log_life: float = 0.0
    """What every shape's life is expected to be; 0 for each its own."""
    caution: float = 0.0
    """A life is the less likely by this power of its length."""


class Library:
    """Shapes as arrays for the kernels."""

    def __init__(self, shapes: Sequence[Shape]) -> None:
        self.levels = np.array([shape.levels for shape in shapes]) * LEVEL_UNIT
        cycles = np.array([shape.cycles for shape in shapes])
        weights = np.cumsum([shape.weight for shape in shapes])
        above = self.levels > _LIFE_LEVEL * self.levels[:, :1]
        life_share = SHAPE_TIMES[np.clip(above.sum(axis=1), 1, SHAPE_POINTS - 1)]
        self.facts = np.array([life_share, np.log(life_share * cycles), weights / weights[-1]])
        self.digest = hashlib.sha256(self.levels.tobytes()).hexdigest()[:16]


class ShapeFilter:
    def __init__(
        self,
        library: Library,
        tolerance: Tolerance,
        seed: int,
        kendall_alpha: float = KENDALL_ALPHA,
    ) -> None:
        self._library = library
        self._settings = np.array([*tolerance, kendall_alpha])
        self._rng = new_rng(seed, "shapes")
        self._cloud = np.zeros((4, PARTICLES))
        self._log_weights = np.zeros(PARTICLES)
        self.started = False

    def step(self, outline: Outline, initial_cycles: float, moves: int) -> None:
        ages = outline.first_cycle + KNOTS * (outline.last_cycle - outline.first_cycle)
        evidence = (np.maximum(ages + initial_cycles, 0.0), outline.levels, outline.error)
        shapes = (self._library.levels, self._library.facts, self._settings)
        if not self.started:
            moves = _SETTLING_MOVES
        _step(self._cloud, self._log_weights, shapes, evidence, self._rng, moves, not self.started)
        self.started = True

    def reach(self, age: float, margin: float) -> float:
        """The particles' reach to a level `margin` below the present one."""
        library = self._library
        margin = max(margin, LEAST_MARGIN)
        return _reach(self._cloud, self._log_weights, library.levels, library.facts, age, margin)

    def save(self) -> State:
        return {
            "library": self._library.digest if self.started else None,
            "rng": self._rng.copy(),
            "cloud": self._cloud.copy(),
            "log_weights": self._log_weights.copy(),
        }

    def restore(self, state: State) -> None:
        """Particles of another library mean nothing here, so the next step draws new ones."""
        self.started = (
            state["library"] == self._library.digest and state["cloud"].shape == self._cloud.shape
        )
        if self.started:
            self._rng[:] = state["rng"]
            self._cloud[:] = state["cloud"]
            self._log_weights[:] = state["log_weights"]


_Shapes = tuple[Floats, Floats, Floats]
"""The library's levels (shapes, points) and facts (3, shapes), and the filter's settings."""
_Evidence = tuple[Floats, Floats, float]
"""The outline's ages and levels at its knots, and its error."""


@kernel
def _step(
    cloud: Floats,
    log_weights: Floats,
    shapes: _Shapes,
    evidence: _Evidence,
    rng: Rng,
    moves: int,
    first: bool,
) -> None:
    count = log_weights.size
    scratch, parents = np.empty(count), np.empty(count, np.uint32)
    if first:
        _draw(cloud, shapes, rng)
    for i in range(count):
        log_weights[i] = 0.0 if first else log_weights[i] - cloud[_FIT, i]
    _fit(cloud, shapes, evidence)
    for i in range(count):
        log_weights[i] += cloud[_FIT, i]
    if normalise(log_weights, scratch) < RESAMPLE_BELOW * count:
        systematic_resample(scratch, uniform(rng), parents)
        inherit(cloud, parents, scratch)
        log_weights[:] = 0.0
    for _ in range(moves):
        _move(cloud, shapes, evidence, rng)


@kernel
def _draw(cloud: Floats, shapes: _Shapes, rng: Rng) -> None:
    _, facts, settings = shapes
    fill_jitter(rng, cloud[_LOG_LIFE])
    for i in range(cloud.shape[1]):
        cloud[_SHAPE, i] = shape = _any_shape(facts, rng)
        expected = settings[3] or facts[_OWN_LOG_LIFE, shape]
        cloud[_LOG_LIFE, i] = expected + settings[0] * cloud[_LOG_LIFE, i]


@kernel
def _move(cloud: Floats, shapes: _Shapes, evidence: _Evidence, rng: Rng) -> None:
    """Each particle tries another shape, or its own a little stretched."""
    trial = np.empty_like(cloud)
    fill_jitter(rng, trial[_LOG_LIFE])
    for i in range(cloud.shape[1]):
        swaps = uniform(rng) < 0.6
        trial[_SHAPE, i] = _any_shape(shapes[1], rng) if swaps else cloud[_SHAPE, i]
        stride = (0.1 + 0.3 * min(shapes[2][0], 1.0)) * uniform(rng)
        trial[_LOG_LIFE, i] = cloud[_LOG_LIFE, i] + stride * trial[_LOG_LIFE, i]
    _fit(trial, shapes, evidence)
    for i in range(cloud.shape[1]):
        if math.log(1.0 - uniform(rng)) < trial[_FIT, i] - cloud[_FIT, i]:
            for row in range(cloud.shape[0]):
                cloud[row, i] = trial[row, i]


@kernel
def _fit(cloud: Floats, shapes: _Shapes, evidence: _Evidence) -> None:
    """Set each particle's depth, and its log posterior up to a constant."""
    library, facts, settings = shapes
    log_life_sd, depth_sd, level_sd, log_life, caution, kendall_alpha = settings
    ages, levels, error = evidence
    pieces = KNOTS.size - 1
    observed, precision = np.empty(pieces), np.empty(pieces)
    for k in range(pieces):
        width = KNOTS[k + 1] - KNOTS[k]
        observed[k] = (levels[k + 1] - levels[k]) / width
        variance = _SLOPE_SD**2 + (_SLOPE_SHARE_SD * observed[k]) ** 2 + 2 * (error / width) ** 2
        precision[k] = KNOTS[k + 1] ** _RECENCY * width / variance
    level_variance = level_sd**2 + 12 * error**2

    slopes = np.empty((pieces, cloud.shape[1]))
    for i in range(cloud.shape[1]):
        shape = int(cloud[_SHAPE, i])
        pace = facts[_LIFE_SHARE, shape] * math.exp(-cloud[_LOG_LIFE, i])
        start = level = _level_at(library, shape, ages[0] * pace)
        # Sums for the ridge regression of the observed slopes on the shape's, drawn towards 1.
        own = shared = seen = depth_sd**-2
        for k in range(pieces):
            before, level = level, _level_at(library, shape, ages[k + 1] * pace)
            slopes[k, i] = slope = (level - before) / (KNOTS[k + 1] - KNOTS[k])
            own += precision[k] * slope * slope
            shared += precision[k] * slope * observed[k]
            seen += precision[k] * observed[k] ** 2
        misfit = max(seen - shared * shared / own, 0.0)
        misfit += ((levels[0] - start) ** 2 + (levels[-1] - level) ** 2) / level_variance
        expected = log_life or facts[_OWN_LOG_LIFE, shape]
        misfit += ((cloud[_LOG_LIFE, i] - expected) / log_life_sd) ** 2
        cloud[_DEPTH, i] = shared / own
        cloud[_FIT, i] = -0.5 * (_FREEDOM + 6) * math.log1p(misfit / _FREEDOM)
        cloud[_FIT, i] -= caution * cloud[_LOG_LIFE, i]
    # Levels nearly always fall, and so agree in rank; it is the slopes that tell shapes apart.
    add_kendall(slopes, observed, kendall_alpha, cloud[_FIT])


@kernel
def _reach(
    cloud: Floats, log_weights: Floats, library: Floats, facts: Floats, age: float, margin: float
) -> float:
    """From the mean share of life spent, which a few very long lives cannot drag."""
    total = spent = 0.0
    for i in range(log_weights.size):
        shape = int(cloud[_SHAPE, i])
        now = age * facts[_LIFE_SHARE, shape] * math.exp(-cloud[_LOG_LIFE, i])
        end = _time_after_drop(library, shape, now, margin / max(cloud[_DEPTH, i], _SHALLOWEST))
        weight = math.exp(log_weights[i])
        total += weight
        spent += weight * now / end
    return math.log(total / spent - 1.0 + REACH_FLOOR)


@inline_kernel
def _any_shape(facts: Floats, rng: Rng) -> int:
    share, low, high = uniform(rng), 0, facts.shape[1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (
            (middle + 1, high) if facts[_CUMULATIVE_WEIGHT, middle] < share else (low, middle)
        )
    return low


@inline_kernel
def _point_before(time: float) -> int:
    return int(min(math.sqrt(time) * (SHAPE_POINTS - 1), SHAPE_POINTS - 2))


@inline_kernel
def _level_at(library: Floats, shape: int, time: float) -> float:
    """`time` is a share of the shape's length; past its end, it goes on in a straight line."""
    k = _point_before(time)
    along = (time * (SHAPE_POINTS - 1) ** 2 - k * k) / (2 * k + 1)
    return library[shape, k] + along * (library[shape, k + 1] - library[shape, k])


@inline_kernel
def _time_after_drop(library: Floats, shape: int, time: float, drop: float) -> float:
    target = _level_at(library, shape, time) - drop
    k = _point_before(time)
    while k < SHAPE_POINTS - 2 and library[shape, k + 1] > target:
        k += 1
    along = (library[shape, k] - target) / max(library[shape, k] - library[shape, k + 1], 1e-6)
    return max((k * k + along * (2 * k + 1)) / (SHAPE_POINTS - 1) ** 2, time)
