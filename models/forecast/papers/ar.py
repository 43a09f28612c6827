"""`ar`: the autoregressive model, its order chosen by the final prediction error.

Equations are those of Ma, Zheng, Yang, Zhang and Zhang 2021, Energy, section 3.3.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.lib.stride_tricks import sliding_window_view

from models.forecast.interface import HORIZON_CYCLES
from models.forecast.papers.crossing import (
    SINGULAR,
    NoForecastError,
    ThresholdCrossing,
    crossing_of_band,
)
from models.forecast.papers.history import CapacitySeries, HistoryMethod
from models.kernels.jit import Floats, kernel
from models.stats import Z_95

_RANK_TOLERANCE = 1e-9


class ArParameters(Struct, frozen=True, kw_only=True):
    max_order: int = 10
    """The highest order that the final prediction error may choose."""
    points_per_coefficient: int = 8
    """A short history gets a lower order, so that the fit does not follow its noise."""
    max_steps: int = 8192
    """Bounds the time spent on a forecast that never crosses the threshold."""


AR = ArParameters()


class ArFit(NamedTuple):
    coefficients: Floats
    """(p,), the latest lag first."""
    variance: float
    coefficient_root: Floats
    """(p, p): times its transpose, the covariance of the coefficients."""
    fitted: Floats
    """One-step predictions of every point but the first p."""


class Autoregression(HistoryMethod):
    parameters = AR

    def _look_ahead(
        self, series: CapacitySeries, threshold: float, rng: np.random.Generator
    ) -> ThresholdCrossing:
        even = series.evenly_spaced()
        fit = fit_ar(even.soh, choose_order(even.soh, self.parameters))
        return ar_crossing(even, fit, threshold, self.parameters)


def choose_order(values: Floats, parameters: ArParameters = AR) -> int:
    """Equation 16, with every order judged on the same rows."""
    max_order = min(max(len(values) // parameters.points_per_coefficient, 1), parameters.max_order)
    lags, targets = _regression(values, max_order)
    # One QR factorisation holds the residual sum of squares of every order.
    _, triangle = np.linalg.qr(np.column_stack([lags, targets]))
    squares = np.cumsum(triangle[::-1, -1] ** 2)[::-1][1:]
    orders, rows = np.arange(1, max_order + 1), len(targets)
    error = (rows + orders) / (rows - orders) * squares / rows
    pivots = np.abs(np.diag(triangle)[:-1])
    independent = np.minimum.accumulate(pivots) > _RANK_TOLERANCE * pivots[0]
    return int(np.argmin(np.where(independent, error, math.inf))) + 1


def fit_ar(values: Floats, order: int) -> ArFit:
    lags, targets = _regression(values, order)
    basis, triangle = np.linalg.qr(lags)
    inverse = np.linalg.inv(triangle)
    coefficients = inverse @ (basis.T @ targets)  # equation 14
    fitted = lags @ coefficients
    variance = float(np.mean((targets - fitted) ** 2))  # equation 15
    if not np.isfinite(variance):
        raise NoForecastError(SINGULAR)
    return ArFit(coefficients, variance, math.sqrt(variance) * inverse, fitted)


def ar_crossing(
    even: CapacitySeries, fit: ArFit, threshold: float, parameters: ArParameters = AR
) -> ThresholdCrossing:
    steps = min(math.ceil(HORIZON_CYCLES / even.step), parameters.max_steps)
    mean, sd = predict_ar(
        even.soh, fit.coefficients, fit.variance, fit.coefficient_root, steps, threshold
    )
    return crossing_of_band(even.cycles[-1] + even.step * np.arange(len(mean)), mean, sd, threshold)


def _regression(values: Floats, order: int) -> tuple[Floats, Floats]:
    """X and Q of equation 12."""
    return sliding_window_view(values[:-1], order)[:, ::-1], values[order:]


@kernel
def predict_ar(
    values: Floats, phi: Floats, variance: float, phi_root: Floats, steps: int, threshold: float
) -> tuple[Floats, Floats]:
    """Equation 10 run on: the mean and its error, from the last value (step 0) onwards.

    The paper gives no interval. This one adds the noise still to come and, to first order, the
    error of the coefficients. It stops once the whole band has crossed, but not before it has
    looked as far ahead as the history reaches back.
    """
    order = len(phi)
    mean, sd = np.zeros(order + steps), np.zeros(order + steps)
    response = np.zeros(order + steps)  # to one unit of noise at step 1
    slopes = np.zeros((order + steps, order))  # of the mean, along each column of phi_root
    for lag in range(order):
        mean[lag] = values[len(values) - order + lag]
    response[order] = 1.0
    noise, now = 0.0, order
    for now in range(order, order + steps):
        for lag in range(order):
            past = now - 1 - lag
            mean[now] += phi[lag] * mean[past]
            response[now] += phi[lag] * response[past]
            for j in range(order):
                slopes[now, j] += phi[lag] * slopes[past, j] + phi_root[lag, j] * mean[past]
        noise += variance * response[now] ** 2
        total = noise
        for j in range(order):
            total += slopes[now, j] ** 2
        sd[now] = math.sqrt(total)
        crossed = mean[now] + Z_95 * sd[now] < threshold and now > order + len(values)
        if crossed or not sd[now] < 1e6:
            break
    return mean[order - 1 : now + 1], sd[order - 1 : now + 1]
