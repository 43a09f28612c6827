"""The Kendall particle filter over fade laws (resample-move: Gilks and Berzuini 2001).

At each step the particles are reweighted by how their posterior has changed, Kendall's coefficient
included, and resampled. Metropolis moves then restore their variety. A move goes along the
difference between two other particles, so it follows the posterior's own shape (ter Braak 2006).
"""

import math

import numpy as np
from msgspec import Struct

from models.forecast.fleet.fade_law import CLOUD_ROWS, LOG_POSTERIOR
from models.forecast.fleet.likelihood import (
    MisfitModel,
    RecordErrors,
    Tolerance,
    add_log_prior,
    misfit_model,
    score_particles,
)
from models.forecast.fleet.moment import BatteryMoment
from models.forecast.fleet.prior import Gaussian
from models.kernels.elementary import fast_exp
from models.kernels.jit import Floats, kernel
from models.kernels.linear import cholesky, inverse_root
from models.kernels.particles import inherit, normalise, systematic_resample
from models.kernels.rng import Rng, fill_jitter, new_rng, uniform
from models.state import State

STRIDE = 0.5
JITTER = 0.08
"""A move's size: of the difference between two particles, and of the prior's sd."""


class FilterParameters(Struct, frozen=True, kw_only=True):
    particles: int = 1024
    most_moves: int = 30
    """Enough to settle from the prior."""
    moves_a_fold: float = 8.0
    """After the one that every step makes: for each e-fold by which the news thinned the cloud."""
    service: Tolerance = Tolerance(
        first_level=0.025,
        settling=0.005,
        wander=0.002,
        wander_share=0.05,
        forgetting=0.0,
        depth=0.15,
        neighbour_days=60.0,
        freedom=4.0,
        kendall_alpha=3.0,
    )
    laboratory: Tolerance = service._replace(
        first_level=0.04,
        settling=0.01,
        wander=0.001,
        wander_share=0.15,
        forgetting=1.0,
        depth=0.2,
        freedom=1.5,
        kendall_alpha=6.0,
    )
    """Precise estimates show every way in which a real cell departs from the law."""


class LawFilter:
    def __init__(self, seed: int, parameters: FilterParameters) -> None:
        self._parameters = parameters
        self._rng = new_rng(seed, "laws")
        self.cloud = np.zeros((CLOUD_ROWS, parameters.particles))
        """Equally weighted. A step puts a new array here, so an earlier one stays valid."""
        self._started = False

    def step(self, moment: BatteryMoment, prior: Gaussian, laboratory_share: float) -> None:
        parameters, use = self._parameters, moment.use
        tolerances = zip(parameters.service, parameters.laboratory, strict=True)
        tolerance = Tolerance(*(one + laboratory_share * (two - one) for one, two in tolerances))
        errors = RecordErrors(
            noise=moment.summary.noise if moment.summary else 0.0,
            neighbour_sd=moment.neighbour_sd,
            common_sd=moment.common_sd,
            step_progress=moment.step_progress,
            step_sd=moment.step_sd,
            seen_share=1 - use.before.days / (use.age.days + 30.0),
        )
        before = (use.before.calendar, use.before.cycling)
        now = (*moment.clocks, moment.progress)
        misfits = misfit_model(moment.groups, before, now, errors, tolerance)
        self.cloud = self.cloud.copy()
        moves = (parameters.moves_a_fold, parameters.most_moves)
        advance(self.cloud, misfits, prior, tolerance, self._rng, moves, not self._started)
        self._started = True

    def save(self) -> State:
        return {"rng": self._rng.copy(), "cloud": self.cloud if self._started else None}

    def restore(self, state: State) -> None:
        self._rng[:] = state["rng"]
        self._started = state["cloud"] is not None
        if self._started:
            self.cloud = state["cloud"]


@kernel
def advance(
    cloud: Floats,
    misfits: MisfitModel,
    prior: Gaussian,
    tolerance: Tolerance,
    rng: Rng,
    moves: tuple[float, int],
    first: bool,
) -> None:
    """One step of the filter, in place."""
    count, root, score = cloud.shape[1], inverse_root(prior.covariance), cloud[LOG_POSTERIOR]
    if first:
        _draw(cloud, prior, rng)
        score[:] = 0.0
        add_log_prior(cloud, prior.mean, root, score)
    log_weights, scratch, parents = score.copy(), np.empty(count), np.empty(count, np.uint32)
    score_particles(cloud, misfits, prior.mean, root, tolerance)
    for i in range(count):
        log_weights[i] = score[i] - log_weights[i]
    thinning = math.log(count / normalise(log_weights, scratch))
    systematic_resample(scratch, uniform(rng), parents)
    inherit(cloud, parents, scratch)

    trial = np.empty_like(cloud)
    for _ in range(moves[1] if first else min(1 + int(moves[0] * thinning), moves[1])):
        _propose(cloud, prior.covariance, rng, trial)
        score_particles(trial, misfits, prior.mean, root, tolerance)
        _accept(cloud, trial, rng, scratch)


@kernel
def _draw(cloud: Floats, prior: Gaussian, rng: Rng) -> None:
    lower, draws = cholesky(prior.covariance), np.empty(cloud.shape[1])
    # Bounds that are not constants keep the compiler from unrolling these loops into huge code.
    for k in range(len(lower)):
        for i in range(draws.size):
            cloud[k, i] = prior.mean[k]
    for j in range(len(lower)):
        fill_jitter(rng, draws)
        for k in range(j, len(lower)):
            for i in range(draws.size):
                cloud[k, i] += lower[k, j] * draws[i]


@kernel
def _propose(cloud: Floats, covariance: Floats, rng: Rng, trial: Floats) -> None:
    count = cloud.shape[1]
    strides, twice = np.empty(count), np.empty(2 * count)
    fill_jitter(rng, strides)
    # Each particle's two partners lie at fixed distances round a ring, so no load is indexed.
    one = twice[1 + int(uniform(rng) * (count - 1)) :]
    other = twice[1 + int(uniform(rng) * (count - 1)) :]
    for k in range(len(covariance)):
        values, moved, jitter = cloud[k], trial[k], JITTER * math.sqrt(covariance[k, k])
        for i in range(count):
            twice[i] = twice[count + i] = values[i]
        fill_jitter(rng, moved)
        for i in range(count):
            moved[i] = values[i] + STRIDE * strides[i] * (one[i] - other[i]) + jitter * moved[i]


@kernel
def _accept(cloud: Floats, trial: Floats, rng: Rng, margins: Floats) -> None:
    for i in range(margins.size):
        margins[i] = uniform(rng)
    for i in range(margins.size):
        margins[i] = fast_exp(trial[LOG_POSTERIOR, i] - cloud[LOG_POSTERIOR, i]) - margins[i]
    for row in range(len(cloud)):
        values, moved = cloud[row], trial[row]
        for i in range(margins.size):
            old, new = values[i], moved[i]
            values[i] = new if margins[i] > 0 else old
