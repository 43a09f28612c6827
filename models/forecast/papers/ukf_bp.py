"""`ukf-bp`: the unscented filter, which runs on past the last measurement on predicted residuals.

A network trained by back-propagation learns each residual from those before it. Equations are
Mei and Fang's, sections 2.2 and 3; see `ukf`.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.forecast.crossing import ThresholdCrossing
from models.forecast.kccpf.fade_start import FadeLawMethod, FadeStart
from models.forecast.papers.history import SMALLEST_NOISE, CapacitySeries
from models.forecast.papers.ukf import advance, belief_outlook, run_ukf
from models.kernels.fade_law import double_exponential
from models.kernels.jit import Floats, kernel

LAGS = 4
HIDDEN = 6

_SETTLING_POINTS = 2
_LEARNING_RATE = 0.005
_MAX_EPOCHS = 60
_PATIENCE = 8
_HELD_OUT_EVERY = 4
_MU = 0.5
_OUTLYING = 3.0


class UnscentedFilterBp(FadeLawMethod):
    min_points = _SETTLING_POINTS + LAGS + _HELD_OUT_EVERY

    def _look_ahead(
        self, series: CapacitySeries, threshold: float, rng: np.random.Generator
    ) -> ThresholdCrossing:
        return ukf_bp_outlook(series, self._start(series, threshold), threshold, rng)


def ukf_bp_outlook(
    series: CapacitySeries, start: FadeStart, threshold: float, rng: np.random.Generator
) -> ThresholdCrossing:
    mean, covariance, residuals = run_ukf(series, start)
    # A network's own forecasts soon settle, so it is trusted only as far as the history reaches.
    ahead = predict_residuals(residuals[_SETTLING_POINTS:], len(residuals), rng)
    now, step = series.cycles[-1], series.step
    corrected = _run_on(
        mean, covariance.copy(), start.walk, start.noise, now, step, ahead, threshold
    )
    # Predicted residuals are no measurements, so they move the curve but do not narrow it.
    outlook = belief_outlook(mean, covariance, now, threshold, rng)
    reached = now + step * np.arange(len(corrected))
    soh = np.where(
        outlook.cycles <= reached[-1], np.interp(outlook.cycles, reached, corrected), outlook.soh
    )
    return replace(outlook, soh=soh)


def predict_residuals(residuals: Floats, steps: int, rng: np.random.Generator) -> Floats:
    scale = max(float(np.sqrt(np.mean(residuals**2))), SMALLEST_NOISE)
    scaled = np.clip(residuals / scale, -_OUTLYING, _OUTLYING)
    network = train_network(sliding_window_view(scaled, LAGS + 1).copy(), rng)
    return scale * _roll_forward(network, scaled[-LAGS:].copy(), steps)


def train_network(examples: Floats, rng: np.random.Generator) -> Floats:
    """Learn the last column of `examples` (n, LAGS + 1) from the others.

    The network is (HIDDEN + 1, LAGS + 2). A hidden unit's row holds its input weights, its bias
    and its output weight; the last row ends in the output's bias.
    """
    network = rng.uniform(-0.5, 0.5, (HIDDEN + 1, LAGS + 2))
    network[:, -1] = 0.0  # so it starts as the plain filter does: by expecting no residual
    held_out = np.arange(len(examples)) % _HELD_OUT_EVERY == 0
    training, testing = rng.permutation(examples[~held_out]), examples[held_out]
    best, least, waited = network.copy(), math.inf, 0
    for _ in range(_MAX_EPOCHS):
        back_propagate(network, training, _LEARNING_RATE)
        error = back_propagate(network, testing, 0.0)
        waited += 1
        if error < least:
            best, least, waited = network.copy(), error, 0
        if waited == _PATIENCE:
            break
    return best


@kernel
def back_propagate(network: Floats, examples: Floats, rate: float) -> float:
    """Take a step down the gradient for each example (equation 7); give the error (equation 6)."""
    hidden, error = np.zeros(HIDDEN), 0.0
    for example in examples:
        miss = example[LAGS] - _respond(network, example, hidden)
        error += 0.5 * miss**2
        network[HIDDEN, -1] += rate * miss
        for unit in range(HIDDEN):
            blame = rate * miss * network[unit, -1] * (1 - hidden[unit] ** 2)
            network[unit, -1] += rate * miss * hidden[unit]
            network[unit, LAGS] += blame
            for lag in range(LAGS):
                network[unit, lag] += blame * example[lag]
    return error


@kernel
def _respond(network: Floats, inputs: Floats, hidden: Floats) -> float:
    output = network[HIDDEN, -1]
    for unit in range(HIDDEN):
        total = network[unit, LAGS]
        for lag in range(LAGS):
            total += network[unit, lag] * inputs[lag]
        hidden[unit] = math.tanh(total)
        output += network[unit, -1] * hidden[unit]
    return output


@kernel
def _roll_forward(network: Floats, recent: Floats, steps: int) -> Floats:
    ahead, hidden = np.zeros(steps), np.zeros(HIDDEN)
    for step in range(steps):
        share = _MU / (step + 1)  # equation 11, whose i is the number of steps ahead
        ahead[step] = share * recent[-1] + (1 - share) * _respond(network, recent, hidden)
        for lag in range(LAGS - 1):
            recent[lag] = recent[lag + 1]
        recent[-1] = ahead[step]
    return ahead


@kernel
def _run_on(
    mean: Floats,
    covariance: Floats,
    walk: Floats,
    noise: float,
    now: float,
    step: float,
    residuals: Floats,
    threshold: float,
) -> Floats:
    """Update `mean` by each predicted residual until life ends; give the capacities on the way."""
    capacity = np.zeros(residuals.size + 1)
    for k in range(capacity.size):
        cycle = now + k * step
        if k > 0:
            _, gain = advance(mean, covariance, walk, noise, step, cycle)
            for i in range(4):
                mean[i] += gain[i] * residuals[k - 1]
        capacity[k] = double_exponential(mean[0], mean[1], mean[2], mean[3], cycle)
        if capacity[k] < threshold:
            return capacity[: k + 1]
    return capacity
