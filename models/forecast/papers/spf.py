"""`spf`: the fade law that maximises a smooth particle estimate of the likelihood.

Equations and tables are those of El-Dalahmeh, Al-Greer, El-Dalahmeh and Short 2021, IET Smart
Grid. The paper leaves its state-space model open. Here theta is the law (a, b, c, d) and the state
is capacity, which strays from the law and is drawn back to it:

    x[t] = Q(k[t]) + rho (x[t-1] - Q(k[t-1])) + w,    z[t] = x[t] + v

One run of the filter is frozen. The likelihood of any other law then follows from its particles by
reweighting, with no new draws, so it is smooth and can be maximised.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec import Struct

from models.forecast.papers.crossing import AHEAD, ThresholdCrossing, crossing_of_draws
from models.forecast.papers.fade_start import FadeLawMethod, FadeStart, fade_curves, fade_slopes
from models.forecast.papers.history import SMALLEST_NOISE, CapacitySeries
from models.kernels.jit import Floats, Indices, kernel
from models.kernels.particles import normalise, systematic_resample
from models.kernels.rng import Rng, fill_jitter, new_rng, uniform


class SpfParameters(Struct, frozen=True, kw_only=True):
    particles: int = 200
    rounds: int = 4
    """Runs of the filter. Reweighting holds only near the law of the frozen run."""
    max_steps: int = 6
    """Gauss-Newton steps in a round."""
    max_halvings: int = 6
    """Of a step that lowers the posterior."""
    tolerance: float = 0.01
    """A round ends when a step adds less than this to the log-posterior."""
    rho_range: tuple[float, float] = (0.5, 0.99)
    """Below 1, so that capacity returns to the law; high enough that one point cannot move it."""


SPF = SpfParameters()


@dataclass(frozen=True)
class ResidualProcess:
    """Capacity less the law, as a first-order autoregression over one step of the history."""

    rho: float
    process_sd: float
    """Of w."""
    measurement_sd: float
    """Of v."""

    def over(self, steps: Floats) -> tuple[Floats, Floats]:
        """rho and the variance of w, over any number of steps."""
        rho = self.rho**steps
        return rho, self.process_sd**2 * (1 - rho**2) / (1 - self.rho**2)


@dataclass(frozen=True)
class FrozenRun:
    """One run of the filter (table 2, step 2) with n particles over T measurements."""

    law: Floats
    cycles: Floats
    rho: Floats
    """(T - 1,)"""
    variances: Floats
    """(T - 1,)"""
    particles: Floats
    """(T, n)"""
    parents: Indices
    """(T, n): row t holds each particle's ancestor at t - 1."""
    paths: Floats
    """(n, T): the line of descent of each of the last particles."""
    weights: Floats
    """(n,): of the last particles."""
    log_likelihood: float

    def moves(self, values: Floats) -> Floats:
        return _moves(values, self.rho)

    @cached_property
    def _own_moves(self) -> tuple[Floats, Floats]:
        return self.moves(fade_curves(self.law, self.cycles)), self.moves(self.paths)

    def reweigh(self, law: Floats) -> tuple[float, Floats]:
        """The log-likelihood of another law, and the paths' weights under it (equation 15).

        The recursion of table 2, step 3 telescopes: all that is left is the product of the
        transition densities' ratios along each line of descent.
        """
        old, moved = self._own_moves
        new = self.moves(fade_curves(law, self.cycles))
        pull = (new - old) / self.variances
        log_ratios = moved @ pull - pull @ (new + old) / 2
        top = log_ratios.max()
        weights = self.weights * np.exp(log_ratios - top)
        return self.log_likelihood + top + np.log(weights.sum()), weights / weights.sum()


class SmoothParticleFilter(FadeLawMethod):
    max_points = 64
    parameters = SPF

    def _look_ahead(
        self, series: CapacitySeries, threshold: float, rng: np.random.Generator
    ) -> ThresholdCrossing:
        return spf_crossing(series, self._start(series, threshold), threshold, rng, self.parameters)


def spf_crossing(
    series: CapacitySeries,
    start: FadeStart,
    threshold: float,
    rng: np.random.Generator,
    parameters: SpfParameters = SPF,
) -> ThresholdCrossing:
    law, stream = start.law, new_rng(int(rng.integers(2**63)))
    for _ in range(parameters.rounds):  # table 2, step 1
        process = _fit_residuals(series, law, start.measurement_sd, parameters)
        run = run_filter(series, law, process, stream, parameters.particles)
        law = _maximise(run, start, parameters)

    # Equations 24 to 27. The law's posterior is taken to be a Gaussian about the maximum.
    root = np.linalg.cholesky(np.linalg.inv(_curvature(run, law, start)[1]))
    offsets = start.prior_sd[:, None] * (root @ rng.standard_normal((4, parameters.particles // 2)))
    cycles = series.cycles[-1] + AHEAD
    expected = fade_curves(law, cycles)
    draws = fade_curves(law[:, None] + np.hstack([offsets, -offsets]), cycles)
    level = run.reweigh(law)[1] @ run.paths[:, -1]
    rho, variances = process.over(AHEAD / series.step)
    draws += (level - draws[:, :1]) * rho + np.outer(
        rng.standard_normal(parameters.particles), variances**0.5
    )
    return crossing_of_draws(cycles, expected + (level - expected[0]) * rho, draws, threshold)


def run_filter(
    series: CapacitySeries,
    law: Floats,
    process: ResidualProcess,
    rng: Rng,
    count: int = SPF.particles,
) -> FrozenRun:
    rho, variances = process.over(np.diff(series.cycles) / series.step)
    drifts = _moves(fade_curves(law, series.cycles), rho)
    cloud, weights = np.zeros((len(series.soh), count)), np.zeros(count)
    parents = np.zeros(cloud.shape, np.uint32)
    total = _filter(
        series.soh,
        rho,
        drifts,
        variances**0.5,
        process.measurement_sd,
        cloud,
        parents,
        weights,
        rng,
    )
    paths = _trace_back(cloud, parents)
    return FrozenRun(law, series.cycles, rho, variances, cloud, parents, paths, weights, total)


def _moves(values: Floats, rho: Floats) -> Floats:
    """x[t] - rho x[t-1], along the last axis."""
    return values[..., 1:] - rho * values[..., :-1]


def _fit_residuals(
    series: CapacitySeries, law: Floats, scatter: float, parameters: SpfParameters
) -> ResidualProcess:
    """From the residuals of the law, taking w and v to be of one size."""
    residuals = series.soh - fade_curves(law, series.cycles)
    rho = residuals[1:] @ residuals[:-1] / (residuals @ residuals + SMALLEST_NOISE**2)
    rho = float(np.clip(rho, *parameters.rho_range))
    variance = np.mean((residuals[1:] - rho * residuals[:-1]) ** 2) / (2 + rho**2)
    size = max(math.sqrt(variance), scatter / 2)
    return ResidualProcess(rho, size, size)


def _maximise(run: FrozenRun, start: FadeStart, parameters: SpfParameters) -> Floats:
    """Table 2, step 1, line 4, by Gauss-Newton steps.

    A short history cannot settle four parameters, so the start serves as their prior.
    """

    def log_posterior(law: Floats) -> tuple[float, Floats]:
        log_likelihood, weights = run.reweigh(law)
        return log_likelihood - 0.5 * np.sum(((law - start.law) / start.prior_sd) ** 2), weights

    law = run.law
    best, weights = log_posterior(law)
    for _ in range(parameters.max_steps):
        slopes, curvature = _curvature(run, law, start)
        residuals = run.moves(weights @ run.paths - fade_curves(law, run.cycles))
        gradient = slopes @ (residuals / run.variances) - (law - start.law) / start.prior_sd
        step = start.prior_sd * np.linalg.solve(curvature, gradient)
        for _ in range(parameters.max_halvings):
            reached, weights = log_posterior(law + step)
            if reached > best:
                break
            step /= 2
        else:
            break
        law, rise, best = law + step, reached - best, reached
        if rise < parameters.tolerance:
            break
    return law


def _curvature(run: FrozenRun, law: Floats, start: FadeStart) -> tuple[Floats, Floats]:
    """Each step's slopes (4, T - 1) and the curvature (4, 4), in units of the prior's sds."""
    slopes = start.prior_sd[:, None] * run.moves(fade_slopes(law, run.cycles))
    return slopes, (slopes / run.variances) @ slopes.T + np.eye(4)


@kernel
def _filter(
    measured: Floats,
    rho: Floats,
    drifts: Floats,
    process_sds: Floats,
    measurement_sd: float,
    cloud: Floats,
    parents: Indices,
    weights: Floats,
    rng: Rng,
) -> float:
    """Table 2, step 2. The first measurement places the cloud; gives the others' log-likelihood."""
    count = weights.size
    log_weights, log_likelihood = np.zeros(count), 0.0
    fill_jitter(rng, cloud[0])
    for i in range(count):
        cloud[0, i] = measured[0] + measurement_sd * cloud[0, i]  # line 1
        weights[i] = 1 / count  # line 2
    for t in range(1, measured.size):
        systematic_resample(weights, uniform(rng), parents[t])  # line 4
        fill_jitter(rng, cloud[t])
        for i in range(count):
            kept = rho[t - 1] * cloud[t - 1, parents[t, i]]
            cloud[t, i] = kept + drifts[t - 1] + process_sds[t - 1] * cloud[t, i]  # line 5
            log_weights[i] = -0.5 * ((measured[t] - cloud[t, i]) / measurement_sd) ** 2  # line 6
        normalise(log_weights, weights)
        # Any particle's density over its share of the weight gives the densities' sum.
        best = 0
        for i in range(count):
            if weights[i] > weights[best]:
                best = i
        log_likelihood -= 0.5 * ((measured[t] - cloud[t, best]) / measurement_sd) ** 2
        log_likelihood -= math.log(weights[best] * count * measurement_sd * math.sqrt(2 * math.pi))
    return log_likelihood


@kernel
def _trace_back(cloud: Floats, parents: Indices) -> Floats:
    paths = np.zeros((cloud.shape[1], len(cloud)))
    for i in range(cloud.shape[1]):
        ancestor = i
        for t in range(len(cloud) - 1, -1, -1):
            paths[i, t] = cloud[t, ancestor]
            ancestor = int(parents[t, ancestor])
    return paths
