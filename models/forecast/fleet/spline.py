"""A robust, penalised linear spline through a history, read at fixed shares of its length."""

import numpy as np

from models.kernels.jit import Floats, kernel

KNOTS = np.array([0, 0.04, 0.1, 0.2, 0.32, 0.45, 0.58, 0.7, 0.8, 0.88, 0.95, 1.0])
"""Closest where fade changes most."""

_BEND = 0.05
"""How much a fade's slope is expected to change over a history, as a level."""


@kernel
def fit_spline(
    shares: Floats, means: Floats, weights: Floats, noise: float, levels: Floats
) -> Floats:
    """Fill `levels` at `KNOTS` from points at rising `shares`; give each point's distance."""
    size, count, latest = KNOTS.size, shares.size, means[-1]
    left, along, residuals = np.empty(count, np.int64), np.empty(count), np.zeros(count)
    knot = 0
    for i in range(count):
        while knot < size - 2 and shares[i] > KNOTS[knot + 1]:
            knot += 1
        left[i], along[i] = knot, (shares[i] - KNOTS[knot]) / (KNOTS[knot + 1] - KNOTS[knot])

    normal, scatter = np.empty((size, size)), 0.0
    for _ in range(3):
        _penalise(normal, noise)
        levels[:] = 0.0
        for i in range(count):
            weight = weights[i] / (1.0 + (residuals[i] / (3.0 * scatter + 1e-4)) ** 2)
            k, near, far = left[i], 1.0 - along[i], along[i]
            normal[k, k] += weight * near * near
            normal[k, k + 1] += weight * near * far
            normal[k + 1, k + 1] += weight * far * far
            levels[k] += weight * near * (means[i] - latest)
            levels[k + 1] += weight * far * (means[i] - latest)
        _solve_banded(normal, levels)
        scatter = 0.0
        for i in range(count):
            fitted = latest + levels[left[i]] * (1.0 - along[i]) + levels[left[i] + 1] * along[i]
            residuals[i] = abs(means[i] - fitted)
            scatter += residuals[i] / count
    for k in range(size):
        levels[k] += latest
    return residuals


@kernel
def _penalise(normal: Floats, noise: float) -> None:
    """Start the normal equations (upper triangle) with the cost of bending, and of any slope."""
    normal[:] = 0.0
    for k in range(1, KNOTS.size):
        # A faint pull to the level keeps a history of one moment solvable.
        cost = noise**2 / (KNOTS[k] - KNOTS[k - 1]) / 0.5**2
        normal[k - 1, k - 1] += cost
        normal[k - 1, k] -= cost
        normal[k, k] += cost
    for k in range(1, KNOTS.size - 1):
        before, after = 1 / (KNOTS[k] - KNOTS[k - 1]), 1 / (KNOTS[k + 1] - KNOTS[k])
        bend = (before, -before - after, after)
        # A new cell's first cycles bend sharply, so bending costs less there.
        cost = (noise / _BEND * min(1.0, KNOTS[k] / 0.3)) ** 2 * 2 / (KNOTS[k + 1] - KNOTS[k - 1])
        for i in range(3):
            for j in range(i, 3):
                normal[k - 1 + i, k - 1 + j] += cost * bend[i] * bend[j]


@kernel
def _solve_banded(upper: Floats, vector: Floats) -> None:
    """Solve in place a symmetric positive system with two bands above its diagonal."""
    size = vector.size
    for k in range(size):
        for i in range(k + 1, min(k + 3, size)):
            factor = upper[k, i] / upper[k, k]
            vector[i] -= factor * vector[k]
            for j in range(i, min(k + 3, size)):
                upper[i, j] -= factor * upper[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, min(k + 3, size)):
            vector[k] -= upper[k, j] * vector[j]
        vector[k] /= upper[k, k]
