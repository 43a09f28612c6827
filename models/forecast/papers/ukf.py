"""`ukf`: the unscented Kalman filter on the four parameters of the double exponential.

Equations are those of Mei and Fang, "A novel fusion prognostic approach for the prediction of
the remaining useful life of a lithium-ion battery", section 2.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from models.forecast.papers.crossing import AHEAD, ThresholdCrossing, crossing_of_draws
from models.forecast.papers.fade_start import FadeLawMethod, FadeStart, fade_curves
from models.forecast.papers.history import CapacitySeries
from models.kernels.double_exponential import double_exponential
from models.kernels.jit import Floats, kernel
from models.kernels.linear import cholesky


class UkfParameters(Struct, frozen=True, kw_only=True):
    sigma_lambda: float = 1.0
    """The sigma points' spread. Above 0 every weight is positive, so the covariance stays valid."""
    draws: int = 200
    """Curves drawn from the last estimate, whose crossings give the interval."""


UKF = UkfParameters()


class UkfEstimate(NamedTuple):
    state: Floats
    """(4,)"""
    covariance: Floats
    """(4, 4)"""
    innovations: Floats
    """Each measurement less the filter's prediction of it (equation 10)."""


class UnscentedFilter(FadeLawMethod):
    parameters = UKF

    def _look_ahead(
        self, series: CapacitySeries, threshold: float, rng: np.random.Generator
    ) -> ThresholdCrossing:
        return ukf_crossing(series, self._start(series, threshold), threshold, rng, self.parameters)


def ukf_crossing(
    series: CapacitySeries,
    start: FadeStart,
    threshold: float,
    rng: np.random.Generator,
    parameters: UkfParameters = UKF,
) -> ThresholdCrossing:
    estimate = run_ukf(series, start, parameters)
    return gaussian_crossing(
        estimate.state, estimate.covariance, series.cycles[-1], threshold, rng, parameters.draws
    )


def run_ukf(
    series: CapacitySeries, start: FadeStart, parameters: UkfParameters = UKF
) -> UkfEstimate:
    state, covariance = start.law.copy(), np.diag(start.prior_sd**2)
    elapsed = np.diff(series.cycles, prepend=series.cycles[0])
    innovations = _track(
        state,
        covariance,
        start.process_sd,
        start.measurement_sd,
        parameters.sigma_lambda,
        elapsed,
        *series,
    )
    return UkfEstimate(state, covariance, innovations)


def gaussian_crossing(
    state: Floats,
    covariance: Floats,
    cycle: float,
    threshold: float,
    rng: np.random.Generator,
    count: int,
) -> ThresholdCrossing:
    """Extend curves drawn from the filter's Gaussian, in mirrored pairs."""
    offsets = np.linalg.cholesky(covariance) @ rng.standard_normal((4, count // 2))
    cycles = cycle + AHEAD
    expected = fade_curves(state, cycles)
    draws = fade_curves(state[:, None] + np.hstack([offsets, -offsets]), cycles)
    return crossing_of_draws(cycles, expected, draws, threshold)


@kernel
def _track(
    state: Floats,
    covariance: Floats,
    process_sd: Floats,
    measurement_sd: float,
    sigma_lambda: float,
    elapsed: Floats,
    cycles: Floats,
    measured: Floats,
) -> Floats:
    innovations = np.zeros(cycles.size)
    for k in range(cycles.size):
        predicted, gain = advance(
            state, covariance, process_sd, measurement_sd, sigma_lambda, elapsed[k], cycles[k]
        )
        innovations[k] = measured[k] - predicted
        for i in range(4):
            state[i] += gain[i] * innovations[k]  # equation 5, third line
    return innovations


@kernel
def advance(
    state: Floats,
    covariance: Floats,
    process_sd: Floats,
    measurement_sd: float,
    sigma_lambda: float,
    elapsed: float,
    cycle: float,
) -> tuple[float, Floats]:
    """All of one step that needs no measurement: the predicted capacity and the gain (4,).

    `covariance` is updated in place. The state is a random walk (equation 9), so the sigma points
    pass through f unchanged. They are drawn after its noise is added, so that Pyy holds it too.
    """
    for i in range(4):
        covariance[i, i] += process_sd[i] ** 2 * elapsed  # equation 4, last line
    root = cholesky(covariance)
    points, outputs, weights = np.zeros((9, 4)), np.zeros(9), np.zeros(9)
    predicted = 0.0
    for n in range(9):
        side = 0.0 if n == 0 else 1.0 if n <= 4 else -1.0
        for i in range(4):  # equation 2
            points[n, i] = state[i] + side * (4 + sigma_lambda) ** 0.5 * root[i, (n + 3) % 4]
        weights[n] = (sigma_lambda if n == 0 else 0.5) / (4 + sigma_lambda)  # equation 3
        outputs[n] = double_exponential(
            points[n, 0], points[n, 1], points[n, 2], points[n, 3], cycle
        )
        predicted += weights[n] * outputs[n]  # equation 4

    innovation_variance, gain = measurement_sd**2, np.zeros(4)
    for n in range(9):  # equation 5: Pyy
        innovation_variance += weights[n] * (outputs[n] - predicted) ** 2
    for n in range(9):
        for i in range(4):  # equation 5: Pxy / Pyy
            gain[i] += (
                weights[n]
                * (points[n, i] - state[i])
                * (outputs[n] - predicted)
                / innovation_variance
            )
    for i in range(4):  # equation 5, last line
        for j in range(4):
            covariance[i, j] -= gain[i] * innovation_variance * gain[j]
    return predicted, gain
