"""The Kalman update for one linear measurement."""

from models.capacity.trace import Vector


def kalman_update(
    mean: Vector, covariance: Vector, row: Vector, innovation: float, noise_variance: float
) -> None:
    """In place. An innovation beyond three sd counts as one at three, so one stray does no harm."""
    spread = covariance @ row
    innovation_variance = max(float(row @ spread) + noise_variance, (innovation / 3) ** 2)
    gain = spread / innovation_variance
    mean += gain * innovation
    covariance -= gain[:, None] * spread
