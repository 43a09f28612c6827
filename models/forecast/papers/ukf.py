"""`ukf`: the unscented Kalman filter on the four parameters of the double exponential.

Equations are those of Mei and Fang, "A novel fusion prognostic approach for the prediction of
the remaining useful life of a lithium-ion battery", section 2.
"""

from typing import NamedTuple

import numpy as np

from models.forecast.crossing import AHEAD, ThresholdCrossing, outlook_of_draws
from models.forecast.kccpf.fade_start import FadeLawMethod, FadeStart, fade_curves
from models.forecast.papers.history import CapacitySeries
from models.kernels.fade_law import double_exponential
from models.kernels.jit import Floats, kernel
from models.kernels.linear import cholesky

LAMBDA = 1.0
"""The sigma points' spread. Above 0 every weight is positive, so the covariance stays valid."""

_DRAWS = 200


class Belief(NamedTuple):
    mean: Floats
    """(4,)"""
    covariance: Floats
    """(4, 4)"""
    residuals: Floats
    """Each measurement less the filter's prediction of it (equation 10)."""


class UnscentedFilter(FadeLawMethod):
    def _look_ahead(
        self, series: CapacitySeries, threshold: float, rng: np.random.Generator
    ) -> ThresholdCrossing:
        return ukf_outlook(series, self._start(series, threshold), threshold, rng)


def ukf_outlook(
    series: CapacitySeries, start: FadeStart, threshold: float, rng: np.random.Generator
) -> ThresholdCrossing:
    belief = run_ukf(series, start)
    return belief_outlook(belief.mean, belief.covariance, series.cycles[-1], threshold, rng)


def run_ukf(series: CapacitySeries, start: FadeStart) -> Belief:
    mean, covariance = start.law.copy(), np.diag(start.sd**2)
    elapsed = np.diff(series.cycles, prepend=series.cycles[0])
    residuals = _track(mean, covariance, start.walk, start.noise, elapsed, *series)
    return Belief(mean, covariance, residuals)


def belief_outlook(
    mean: Floats, covariance: Floats, cycle: float, threshold: float, rng: np.random.Generator
) -> ThresholdCrossing:
    """Extend curves drawn from the filter's Gaussian, in mirrored pairs."""
    offsets = np.linalg.cholesky(covariance) @ rng.standard_normal((4, _DRAWS // 2))
    cycles = cycle + AHEAD
    expected = fade_curves(mean, cycles)
    draws = fade_curves(mean[:, None] + np.hstack([offsets, -offsets]), cycles)
    return outlook_of_draws(cycles, expected, draws, threshold)


@kernel
def _track(
    mean: Floats,
    covariance: Floats,
    walk: Floats,
    noise: float,
    elapsed: Floats,
    cycles: Floats,
    measured: Floats,
) -> Floats:
    residuals = np.zeros(cycles.size)
    for k in range(cycles.size):
        predicted, gain = advance(mean, covariance, walk, noise, elapsed[k], cycles[k])
        residuals[k] = measured[k] - predicted
        for i in range(4):
            mean[i] += gain[i] * residuals[k]  # equation 5, third line
    return residuals


@kernel
def advance(
    mean: Floats, covariance: Floats, walk: Floats, noise: float, elapsed: float, cycle: float
) -> tuple[float, Floats]:
    """All of one step that needs no measurement: the predicted capacity and the gain (4,).

    `covariance` is updated in place. The state is a random walk (equation 9), so the sigma points
    pass through f unchanged. They are drawn after its noise is added, so that Pyy holds it too.
    """
    for i in range(4):
        covariance[i, i] += walk[i] ** 2 * elapsed  # equation 4, last line
    root = cholesky(covariance)
    points, outputs, weights = np.zeros((9, 4)), np.zeros(9), np.zeros(9)
    predicted = 0.0
    for n in range(9):
        side = 0.0 if n == 0 else 1.0 if n <= 4 else -1.0
        for i in range(4):
            points[n, i] = mean[i] + side * (4 + LAMBDA) ** 0.5 * root[i, (n + 3) % 4]  # eq. 2
        weights[n] = (LAMBDA if n == 0 else 0.5) / (4 + LAMBDA)  # equation 3
        outputs[n] = double_exponential(
            points[n, 0], points[n, 1], points[n, 2], points[n, 3], cycle
        )
        predicted += weights[n] * outputs[n]  # equation 4

    variance, gain = noise**2, np.zeros(4)
    for n in range(9):
        variance += weights[n] * (outputs[n] - predicted) ** 2  # equation 5: Pyy
    for n in range(9):
        for i in range(4):  # equation 5: Pxy / Pyy
            gain[i] += weights[n] * (points[n, i] - mean[i]) * (outputs[n] - predicted) / variance
    for i in range(4):
        for j in range(4):
            covariance[i, j] -= gain[i] * variance * gain[j]  # equation 5, last line
    return predicted, gain
