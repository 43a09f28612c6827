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

from models.forecast.fleet.history import KNOTS, FadeSummary
from models.forecast.fleet.life_network import LEAST_MARGIN, REACH_FLOOR
from models.forecast.fleet.model import LEVEL_UNIT, SHAPE_POINTS, SHAPE_TIMES, Shape
from models.kernels.elementary import fast_exp, fast_log
from models.kernels.jit import Floats, Indices, inline_kernel, kernel
from models.kernels.particles import RESAMPLE_BELOW, inherit, normalise, systematic_resample
from models.kernels.ranks import add_soft_kendall
from models.kernels.rng import Rng, fill_jitter, new_rng, uniform
from models.state import State

PARTICLES = 1024
KENDALL_ALPHA = 5.0
_SETTLING_MOVES = 24

_LIFE_LEVEL = 0.8
"""A particle's life ends at this share of its first capacity, whatever the battery's does."""
_SLOPE_SD = 0.002
_SLOPE_SHARE_SD = 0.03
_RECENCY = 1.5
"""A stretch of the history counts by its share of the age, to this power."""
_FREEDOM = 4.0
"""Of Student's t: no shape fits exactly, and the best few must not take all the weight."""
_SHARPNESS = (_FREEDOM + 6) / 2
"""The outline is worth about six independent measurements."""
_SHALLOWEST = 0.3
_SWAP_SHARE = 0.6

_SHAPE, _LOG_LIFE, _DEPTH, _FIT = range(4)
_PACE, _OWN_LOG_LIFE = range(2)
_LAST = SHAPE_POINTS - 1
_URN_SIZE = 8192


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
        self.facts = np.array([np.sqrt(life_share) * _LAST, np.log(life_share * cycles)])
        # Each shape is in the urn as often as its weight asks, so a draw needs no search.
        draws = (np.arange(_URN_SIZE) + 0.5) / _URN_SIZE * weights[-1]
        self.urn = np.searchsorted(weights, draws).astype(np.uint32)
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

    def step(self, outline: FadeSummary, initial_cycles: float, moves: int) -> None:
        ages = outline.first_cycle + KNOTS * (outline.last_cycle - outline.first_cycle)
        evidence = (np.maximum(ages + initial_cycles, 0.0), outline.levels, outline.error)
        shapes = (self._library.levels, self._library.facts, self._library.urn, self._settings)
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
            "shapes": self._cloud[_SHAPE].astype(np.uint32),
            "log_lives": self._cloud[_LOG_LIFE].copy(),
            "depths": self._cloud[_DEPTH].copy(),
            "fits": self._cloud[_FIT].copy(),
            "log_weights": self._log_weights.copy(),
        }

    def restore(self, state: State) -> None:
        """Particles of another library mean nothing here, so the next step draws new ones."""
        self.started = (
            state["library"] == self._library.digest and state["log_weights"].size == PARTICLES
        )
        if self.started:
            self._rng[:] = state["rng"]
            self._cloud[:] = state["shapes"], state["log_lives"], state["depths"], state["fits"]
            self._log_weights[:] = state["log_weights"]


_Shapes = tuple[Floats, Floats, Indices, Floats]
"""The library's levels (shapes, points), facts (2, shapes) and urn, and the filter's settings."""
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
    _, facts, urn, settings = shapes
    log_life_sd, _, _, log_life, _, _ = settings
    fill_jitter(rng, cloud[_LOG_LIFE])
    for i in range(cloud.shape[1]):
        cloud[_SHAPE, i] = shape = urn[int(uniform(rng) * _URN_SIZE)]
        expected = log_life or facts[_OWN_LOG_LIFE, shape]
        cloud[_LOG_LIFE, i] = expected + log_life_sd * cloud[_LOG_LIFE, i]


@kernel
def _move(cloud: Floats, shapes: _Shapes, evidence: _Evidence, rng: Rng) -> None:
    """Each particle tries another shape, or its own a little stretched."""
    _, _, urn, settings = shapes
    longest_stride = 0.1 + 0.3 * min(settings[0], 1.0)
    trial = np.empty_like(cloud)
    fill_jitter(rng, trial[_LOG_LIFE])
    for i in range(cloud.shape[1]):
        other = float(urn[np.uint32(uniform(rng) * _URN_SIZE)])
        trial[_SHAPE, i] = other if uniform(rng) < _SWAP_SHARE else cloud[_SHAPE, i]
        stride = longest_stride * uniform(rng) * trial[_LOG_LIFE, i]
        trial[_LOG_LIFE, i] = cloud[_LOG_LIFE, i] + stride
    _fit(trial, shapes, evidence)
    for i in range(cloud.shape[1]):
        if uniform(rng) < fast_exp(trial[_FIT, i] - cloud[_FIT, i]):
            for row in range(cloud.shape[0]):
                cloud[row, i] = trial[row, i]


@kernel
def _fit(cloud: Floats, shapes: _Shapes, evidence: _Evidence) -> None:
    """Set each particle's depth, and its log posterior up to a constant."""
    library, facts, _, settings = shapes
    log_life_sd, depth_sd, level_sd, log_life, caution, kendall_alpha = settings
    ages, levels, error = evidence
    count, misfit = cloud.shape[1], cloud[_FIT]

    paces, outputs = _paces(cloud, facts), np.empty((KNOTS.size, count))
    for k in range(KNOTS.size):
        root = math.sqrt(ages[k])
        for i in range(count):
            outputs[k, i] = _level_at(library, np.uint32(cloud[_SHAPE, i]), root * paces[i])
    for i in range(count):
        off = (levels[0] - outputs[0, i]) ** 2 + (levels[-1] - outputs[-1, i]) ** 2
        expected = log_life or facts[_OWN_LOG_LIFE, np.uint32(cloud[_SHAPE, i])]
        misfit[i] = off / (level_sd**2 + 12 * error**2)
        misfit[i] += ((cloud[_LOG_LIFE, i] - expected) / log_life_sd) ** 2

    # The depth is a ridge regression of the observed slopes on the shape's, drawn towards 1.
    slopes, observed, seen = outputs[:-1], np.empty(KNOTS.size - 1), depth_sd**-2
    own, shared, variances = np.full(count, seen), np.full(count, seen), np.empty(observed.size)
    for k in range(observed.size):
        width = KNOTS[k + 1] - KNOTS[k]
        observed[k] = truth = (levels[k + 1] - levels[k]) / width
        variances[k] = _SLOPE_SD**2 + (_SLOPE_SHARE_SD * truth) ** 2 + 2 * (error / width) ** 2
        precision = KNOTS[k + 1] ** _RECENCY * width / variances[k]
        seen += precision * truth**2
        for i in range(count):
            outputs[k, i] = slope = (outputs[k + 1, i] - outputs[k, i]) / width
            own[i] += precision * slope * slope
            shared[i] += precision * slope * truth
    for i in range(count):
        cloud[_DEPTH, i] = depth = shared[i] / own[i]
        total = misfit[i] + abs(seen - depth * shared[i])
        cloud[_FIT, i] = -_SHARPNESS * fast_log(1 + total / _FREEDOM)
        cloud[_FIT, i] -= caution * cloud[_LOG_LIFE, i]
    # Levels nearly always fall, and so agree in rank; it is the slopes that tell shapes apart.
    add_soft_kendall(slopes, observed, variances, kendall_alpha, cloud[_FIT])


@kernel
def _reach(
    cloud: Floats, log_weights: Floats, library: Floats, facts: Floats, age: float, margin: float
) -> float:
    """From the mean share of life spent, which a few very long lives cannot drag."""
    paces, root = _paces(cloud, facts), math.sqrt(age)
    total = spent = 0.0
    for i in range(log_weights.size):
        drop = margin / max(cloud[_DEPTH, i], _SHALLOWEST)
        weight = fast_exp(log_weights[i])
        total += weight
        spent += weight * _share_spent(library, np.uint32(cloud[_SHAPE, i]), root * paces[i], drop)
    return math.log(total / spent - 1.0 + REACH_FLOOR)


@kernel
def _paces(cloud: Floats, facts: Floats) -> Floats:
    """Times the root of an age, each particle's place among its shape's points."""
    paces = np.empty(cloud.shape[1])
    for i in range(paces.size):
        paces[i] = fast_exp(-0.5 * cloud[_LOG_LIFE, i])
    for i in range(paces.size):
        paces[i] *= facts[_PACE, np.uint32(cloud[_SHAPE, i])]
    return paces


@inline_kernel
def _level_at(library: Floats, shape: np.uint32, place: float) -> float:
    """Time goes as the square of the place. Past its end, a shape goes on in a straight line."""
    k = np.uint32(place if place < _LAST - 1 else _LAST - 1)
    along = (place * place - float(k) ** 2) / (2.0 * k + 1.0)
    return library[shape, k] + along * (library[shape, k + np.uint32(1)] - library[shape, k])


@inline_kernel
def _share_spent(library: Floats, shape: np.uint32, place: float, drop: float) -> float:
    """Of a life that ends `drop` below the level at `place`."""
    target = _level_at(library, shape, place) - drop
    k = int(place if place < _LAST - 1 else _LAST - 1)
    for stride in (64, 32, 16, 8, 4, 2, 1):
        ahead = min(k + stride, _LAST - 1)
        k = ahead if library[shape, np.uint32(ahead)] > target else k
    along = (library[shape, k] - target) / max(library[shape, k] - library[shape, k + 1], 1e-6)
    return place * place / max(k * k + along * (2 * k + 1), place * place)
