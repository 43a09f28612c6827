"""A few unknown coefficients of a linear law, learnt one observation at a time."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

_OUTLIER_SDS = 3.0


class RecursiveLeastSquares(Struct):
    """A Kalman filter whose state stands still."""

    mean: list[float]
    covariance: list[list[float]]

    @classmethod
    def prior(cls, mean: Sequence[float], sd: Sequence[float]) -> "RecursiveLeastSquares":
        return cls(list(mean), np.diag(np.square(sd)).tolist())

    def effect(self, causes: Sequence[float]) -> float:
        return sum(cause * mean for cause, mean in zip(causes, self.mean, strict=True))

    def variance(self, causes: Sequence[float]) -> float:
        total = sum(
            left * right * entry
            for left, row in zip(causes, self.covariance, strict=True)
            for right, entry in zip(causes, row, strict=True)
        )
        return max(total, 0.0)

    def learn(self, causes: Sequence[float], effect: float, noise_variance: float) -> None:
        learnt = self.given(causes, effect, noise_variance)
        self.mean, self.covariance = learnt.mean, learnt.covariance

    def given(
        self, causes: Sequence[float], effect: float, noise_variance: float
    ) -> "RecursiveLeastSquares":
        """After one more observation. An outlier counts as one at three standard deviations."""
        surprise = effect - self.effect(causes)
        total = max(self.variance(causes) + noise_variance, (surprise / _OUTLIER_SDS) ** 2)
        covariance = np.array(self.covariance)
        shared = covariance @ np.array(causes)
        return RecursiveLeastSquares(
            (self.mean + shared * surprise / total).tolist(),
            (covariance - np.outer(shared, shared) / total).tolist(),
        )

    def drift(self, variances: Sequence[float]) -> None:
        for index, variance in enumerate(variances):
            self.covariance[index][index] += variance
