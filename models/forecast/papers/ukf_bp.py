"""`ukf-bp`: the unscented filter, which runs on past the last measurement on predicted residuals.

A network trained by back-propagation learns each residual (the filter's innovation) from those
before it. Equations are Mei and Fang's, sections 2.2 and 3; see `ukf`.
"""

import math
from dataclasses import replace

import numpy as np
from msgspec import Struct
from numpy.lib.stride_tricks import sliding_window_view

from models.forecast.papers.crossing import ThresholdCrossing
from models.forecast.papers.fade_start import FadeLawMethod, FadeStart
from models.forecast.papers.history import SMALLEST_NOISE, CapacitySeries
from models.forecast.papers.ukf import UKF, UkfParameters, advance, gaussian_crossing, run_ukf
from models.kernels.double_exponential import double_exponential
from models.kernels.jit import Floats, kernel


class UkfBpParameters(Struct, frozen=True, kw_only=True):
    ukf: UkfParameters = UKF
    lags: int = 4
    hidden_units: int = 6
    """The network is small, since it learns from one battery's residuals."""
    settling_points: int = 2
    """The first residuals show the starting law's error, and are not learnt from."""
    learning_rate: float = 0.005
    max_epochs: int = 60
    held_out_every: int = 4
    patience: int = 8
    """Training stops after this many epochs without a lower error on the held-out examples."""
    mu: float = 0.5
    """Equation 11's weight of the last residual, against the network's prediction."""
    clip_sds: float = 3.0
    """Residuals are clipped here, so that one regeneration does not rule the training."""


UKF_BP = UkfBpParameters()


class UnscentedFilterBp(FadeLawMethod):
    min_points = UKF_BP.settling_points + UKF_BP.lags + UKF_BP.held_out_every
    parameters = UKF_BP

    def _look_ahead(
        self, series: CapacitySeries, threshold: float, rng: np.random.Generator
    ) -> ThresholdCrossing:
        return ukf_bp_crossing(
            series, self._start(series, threshold), threshold, rng, self.parameters
        )


def ukf_bp_crossing(
    series: CapacitySeries,
    start: FadeStart,
    threshold: float,
    rng: np.random.Generator,
    parameters: UkfBpParameters = UKF_BP,
) -> ThresholdCrossing:
    state, covariance, residuals = run_ukf(series, start, parameters.ukf)
    # A network's own forecasts soon settle, so it is trusted only as far as the history reaches.
    ahead = predict_residuals(
        residuals[parameters.settling_points :], len(residuals), rng, parameters
    )
    now, step = series.cycles[-1], series.step
    corrected = _run_on(
        state,
        covariance.copy(),
        start.process_sd,
        start.measurement_sd,
        parameters.ukf.sigma_lambda,
        now,
        step,
        ahead,
        threshold,
    )
    # Predicted residuals are no measurements, so they move the curve but do not narrow it.
    crossing = gaussian_crossing(state, covariance, now, threshold, rng, parameters.ukf.draws)
    reached = now + step * np.arange(len(corrected))
    soh = np.where(
        crossing.cycles <= reached[-1], np.interp(crossing.cycles, reached, corrected), crossing.soh
    )
    return replace(crossing, soh=soh)


def predict_residuals(
    residuals: Floats, steps: int, rng: np.random.Generator, parameters: UkfBpParameters = UKF_BP
) -> Floats:
    scale = max(float(np.sqrt(np.mean(residuals**2))), SMALLEST_NOISE)
    scaled = np.clip(residuals / scale, -parameters.clip_sds, parameters.clip_sds)
    network = train_network(
        sliding_window_view(scaled, parameters.lags + 1).copy(), rng, parameters
    )
    return scale * _roll_forward(network, scaled[-parameters.lags :].copy(), steps, parameters.mu)


def train_network(
    examples: Floats, rng: np.random.Generator, parameters: UkfBpParameters
) -> Floats:
    """Learn the last column of `examples` (n, lags + 1) from the others.

    The network is (units + 1, lags + 2). A hidden unit's row holds its input weights, its bias
    and its output weight; the last row ends in the output's bias.
    """
    network = rng.uniform(-0.5, 0.5, (parameters.hidden_units + 1, parameters.lags + 2))
    network[:, -1] = 0.0  # so it starts as the plain filter does: by expecting no residual
    held_out = np.arange(len(examples)) % parameters.held_out_every == 0
    training, testing = rng.permutation(examples[~held_out]), examples[held_out]
    best, least, waited = network.copy(), math.inf, 0
    for _ in range(parameters.max_epochs):
        back_propagate(network, training, parameters.learning_rate)
        error = back_propagate(network, testing, 0.0)
        waited += 1
        if error < least:
            best, least, waited = network.copy(), error, 0
        if waited == parameters.patience:
            break
    return best


@kernel
def back_propagate(network: Floats, examples: Floats, rate: float) -> float:
    """Take a step down the gradient for each example (equation 7); give the error (equation 6)."""
    units, lags = network.shape[0] - 1, network.shape[1] - 2
    hidden, error = np.zeros(units), 0.0
    for example in examples:
        difference = example[lags] - _respond(network, example, hidden)
        error += 0.5 * difference**2
        network[units, -1] += rate * difference
        for unit in range(units):
            delta = rate * difference * network[unit, -1] * (1 - hidden[unit] ** 2)
            network[unit, -1] += rate * difference * hidden[unit]
            network[unit, lags] += delta
            for lag in range(lags):
                network[unit, lag] += delta * example[lag]
    return error


@kernel
def _respond(network: Floats, inputs: Floats, hidden: Floats) -> float:
    units, lags = network.shape[0] - 1, network.shape[1] - 2
    output = network[units, -1]
    for unit in range(units):
        total = network[unit, lags]
        for lag in range(lags):
            total += network[unit, lag] * inputs[lag]
        hidden[unit] = math.tanh(total)
        output += network[unit, -1] * hidden[unit]
    return output


@kernel
def _roll_forward(network: Floats, recent: Floats, steps: int, mu: float) -> Floats:
    units, lags = network.shape[0] - 1, network.shape[1] - 2
    ahead, hidden = np.zeros(steps), np.zeros(units)
    for step in range(steps):
        share = mu / (step + 1)  # equation 11, whose i is the number of steps ahead
        ahead[step] = share * recent[-1] + (1 - share) * _respond(network, recent, hidden)
        for lag in range(lags - 1):
            recent[lag] = recent[lag + 1]
        recent[-1] = ahead[step]
    return ahead


@kernel
def _run_on(
    state: Floats,
    covariance: Floats,
    process_sd: Floats,
    measurement_sd: float,
    sigma_lambda: float,
    now: float,
    step: float,
    residuals: Floats,
    threshold: float,
) -> Floats:
    """Update `state` by each predicted residual until life ends; give the capacities on the way."""
    capacity = np.zeros(residuals.size + 1)
    for k in range(capacity.size):
        cycle = now + k * step
        if k > 0:
            _, gain = advance(
                state, covariance, process_sd, measurement_sd, sigma_lambda, step, cycle
            )
            for i in range(4):
                state[i] += gain[i] * residuals[k - 1]
        capacity[k] = double_exponential(state[0], state[1], state[2], state[3], cycle)
        if capacity[k] < threshold:
            return capacity[: k + 1]
    return capacity
