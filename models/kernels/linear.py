"""Linear algebra for kernels. numba's own needs scipy, which the daemon does not have."""

import math

import numpy as np

from models.kernels.jit import Floats, kernel


@kernel
def cholesky(matrix: Floats) -> Floats:
    """The lower triangle L with L L' = matrix. It holds NaN unless that is positive definite."""
    size = len(matrix)
    lower = np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for k in range(column):
                rest -= lower[row, k] * lower[column, k]
            if column < row:
                lower[row, column] = rest / lower[column, column]
            else:
                lower[row, row] = math.sqrt(rest) if rest > 0 else math.nan
    return lower


@kernel
def inverse_root(matrix: Floats) -> Floats:
    """The upper triangle U with U U' = the inverse of a positive definite matrix."""
    lower = cholesky(matrix)
    size = len(matrix)
    upper = np.zeros((size, size))
    for row in range(size):
        for column in range(row, size):
            rest = 1.0 if column == row else 0.0
            for k in range(row, column):
                rest -= lower[column, k] * upper[row, k]
            upper[row, column] = rest / lower[column, column]
    return upper
