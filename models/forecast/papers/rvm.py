"""`rvm`: Tipping's sparse Bayesian regression of capacity on the cycle.

Equations are those of An 2021, Int. J. Materials and Product Technology 63, section 2. The paper
names no kernel. A Gaussian one falls back to a constant beyond the data, so this is the linear
spline kernel, which carries on at the slope with which the data ends.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from models.forecast.papers.crossing import (
    AHEAD,
    SINGULAR,
    NoForecastError,
    ThresholdCrossing,
    crossing_of_band,
)
from models.forecast.papers.history import SMALLEST_NOISE, CapacitySeries, HistoryMethod
from models.kernels.jit import Floats, kernel
from models.kernels.linear import inverse_root

_PRUNED_ALPHA = 1e9
"""A weight with a prior precision above this is zero."""
_MIN_VARIANCE = 1e-3**2


class RvmParameters(Struct, frozen=True, kw_only=True):
    last_centre: float = 0.8
    """Of the history. A kernel nearer its end would let the last few points set the future."""
    max_iterations: int = 300
    tolerance: float = 1e-3
    """Re-estimation stops when no log alpha changes by more than this."""


RVM = RvmParameters()


class RvmFit(NamedTuple):
    relevant: NDArray[np.intp]
    """(m,): the columns of the design matrix that were kept."""
    weights: Floats
    covariance_root: Floats
    """(m, m): times its transpose, the covariance of the weights."""
    variance: float

    def predict(self, design: Floats) -> tuple[Floats, Floats]:
        """Equations 16 and 17: the mean and its standard deviation."""
        design = design[:, self.relevant]
        variances = np.sum((design @ self.covariance_root) ** 2, axis=1)
        return design @ self.weights, np.sqrt(self.variance + variances)


class RelevanceVectorMachine(HistoryMethod):
    max_points = 48
    parameters = RVM

    def _look_ahead(
        self, series: CapacitySeries, threshold: float, rng: np.random.Generator
    ) -> ThresholdCrossing:
        return rvm_crossing(series, threshold, self.parameters)


def rvm_crossing(
    series: CapacitySeries, threshold: float, parameters: RvmParameters = RVM
) -> ThresholdCrossing:
    first, last = series.cycles[0], series.cycles[-1]
    inputs = (series.cycles - first) / (last - first)
    level, scale = series.soh.mean(), max(series.soh.std(), SMALLEST_NOISE)
    centres = inputs[inputs <= parameters.last_centre]
    fit = fit_rvm(spline_design(inputs, centres), (series.soh - level) / scale, parameters)
    mean, sd = fit.predict(spline_design(1 + AHEAD / (last - first), centres))
    return crossing_of_band(last + AHEAD, level + scale * mean, scale * sd, threshold)


def spline_design(inputs: Floats, centres: Floats) -> Floats:
    """Equation 2's matrix (len(inputs), 1 + len(centres)): a constant, then the kernels."""
    x, centre = inputs[:, None], centres[None, :]
    least = np.minimum(x, centre)
    kernels = 1 + x * centre * (1 + least) + least * least * (least / 3 - (x + centre) / 2)
    return np.column_stack([np.ones(len(inputs)), kernels])


def fit_rvm(design: Floats, targets: Floats, parameters: RvmParameters = RVM) -> RvmFit:
    """Maximise the marginal likelihood (equation 13), for targets of about unit size."""
    gram, moments = design.T @ design, design.T @ targets
    alpha, variance = _reestimate(
        gram,
        moments,
        float(targets @ targets),
        len(targets),
        parameters.max_iterations,
        parameters.tolerance,
    )
    relevant = np.flatnonzero(alpha < _PRUNED_ALPHA)
    root = inverse_root(gram[np.ix_(relevant, relevant)] / variance + np.diag(alpha[relevant]))
    weights = root @ (root.T @ moments[relevant]) / variance
    if not np.isfinite(variance + weights.sum()):
        raise NoForecastError(SINGULAR)
    return RvmFit(relevant, weights, root, variance)


@kernel
def _reestimate(
    gram: Floats, moments: Floats, squares: float, rows: int, max_iterations: int, tolerance: float
) -> tuple[Floats, float]:
    """Iterate equations 14 and 15. A weight whose alpha runs off to infinity is dropped."""
    alpha, variance = np.zeros(len(gram)), 0.01
    kept, count = np.empty(len(gram), np.intp), len(gram)
    for i in range(count):
        kept[i], alpha[i] = i, 1e-3
    for _ in range(max_iterations):
        mean, variances = _posterior(gram, moments, alpha, variance, kept[:count])
        residual_squares, determined, change, left = squares, 0.0, 0.0, 0
        for i in range(count):
            column = kept[i]
            # |t - phi mu|^2 of equation 15, by way of equation 11.
            residual_squares -= mean[i] * (moments[column] + variance * alpha[column] * mean[i])
            gamma = max(1 - alpha[column] * variances[i], 1e-12)
            determined += gamma
            renewed = gamma / (mean[i] ** 2 + 1e-30)  # equation 14
            change = max(change, abs(math.log(renewed / alpha[column])))
            alpha[column] = renewed
            if renewed < _PRUNED_ALPHA:
                kept[left] = column
                left += 1
        count = left
        variance = max(residual_squares / max(rows - determined, 1.0), _MIN_VARIANCE)
        if change < tolerance:
            break
    return alpha, variance


@kernel
def _posterior(
    gram: Floats, moments: Floats, alpha: Floats, variance: float, kept: NDArray[np.intp]
) -> tuple[Floats, Floats]:
    """The kept weights' means (equation 11) and variances (the diagonal of equation 10)."""
    count = len(kept)
    precision = np.zeros((count, count))
    for i in range(count):
        for j in range(i + 1):
            precision[i, j] = gram[kept[i], kept[j]] / variance
        precision[i, i] += alpha[kept[i]]
    root = inverse_root(precision)
    mean, variances = np.zeros(count), np.zeros(count)
    for j in range(count):
        projected = 0.0
        for i in range(j + 1):
            projected += root[i, j] * moments[kept[i]] / variance
        for i in range(j + 1):
            mean[i] += root[i, j] * projected
            variances[i] += root[i, j] ** 2
    return mean, variances
