"""The current sensor's errors, learnt from returns to the same state of charge.

Over such a loop the true charge is zero, so what was counted is

    offset * hours + imbalance * charge in

where the imbalance takes in lost charge, and gains that differ between the two directions.
"""

import math
from typing import NamedTuple

from msgspec import Struct, field

from models.capacity.least_squares import RecursiveLeastSquares
from models.capacity.trace import Trace

LEAST_SWEEP = 0.05
"""Of the rating. A whole range of charge that counts less speaks of a dead sensor."""

_OFFSET_SD_C_RATE = 0.004
_OFFSET_DRIFT_C_RATE = 3e-5
_IMBALANCE_SD = 0.07
_IMBALANCE_DRIFT = 5e-4
_GAIN_SD = 0.004
_LOOP_SD = 0.005
_SWEEPS_APART_S = 60 * 86400.0
_SWEEPS_TEACH_SD = 0.015
# Up to this, an imbalance is the battery's own loss. Beyond it either direction may be misread.
_ORDINARY_IMBALANCE = 0.04
_BLAME_ON_DISCHARGE = 1 / 3
_BLAME_SD = 0.4
_PROVEN_OFFSET_SDS = 5.0
"""Many, since a sensor that ignores small currents passes for one with a small offset."""
_MEASURED_SHARE = 0.25
"""Of the first doubt about both errors, what is left once loops have measured their sum."""


class Count(NamedTuple):
    """What the sensor read over a stretch of time."""

    hours: float
    net_ah: float
    in_ah: float
    doubt_ah2: float

    @classmethod
    def over(cls, trace: Trace) -> "Count":
        return cls(
            float(trace.elapsed_s[-1] - trace.elapsed_s[0]) / 3600,
            trace.moved_ah,
            trace.moved_ah + float(trace.out_ah[-1] - trace.out_ah[0]),
            float(trace.doubt_ah2[-1] - trace.doubt_ah2[0]),
        )


class Sweep(Struct, frozen=True):
    """A count in one direction, scaled up to the whole range of charge."""

    hours: float
    net_ah: float
    in_ah: float
    sd_ah: float
    elapsed_s: float


class CurrentCalibration(Struct):
    rated_ah: float
    errors: RecursiveLeastSquares = field(
        default_factory=lambda: RecursiveLeastSquares.prior(
            (0, 0), (_OFFSET_SD_C_RATE, _IMBALANCE_SD)
        )
    )
    """The offset as a C-rate, and the imbalance."""
    sweep: Sweep | None = None
    """The last one, until one in the other direction makes a loop of it."""

    @property
    def offset_a(self) -> float:
        return self.errors.mean[0] * self.rated_ah

    @property
    def gain_sd(self) -> float:
        """The relative error that every count shares, and no number of them reveals."""
        return math.hypot(_GAIN_SD, _BLAME_SD * _beyond_the_ordinary(self._suspected_imbalance))

    def corrected_ah(self, count: Count) -> float:
        unexplained = _beyond_the_ordinary(self.errors.mean[1])
        return self._balanced_ah(count) * (1 + _BLAME_ON_DISCHARGE * unexplained)

    def variance_ah2(self, count: Count) -> float:
        return self._believed.variance(self._causes(count)) + self._noise_ah2(count)

    def close_loop(self, count: Count, true_ah: float, variance_ah2: float) -> None:
        """Learn from a count whose true net charge is known to be small."""
        days = count.hours / 24
        self.errors.drift((_OFFSET_DRIFT_C_RATE**2 * days, _IMBALANCE_DRIFT**2 * days))
        noise_ah2 = variance_ah2 + self._noise_ah2(count)
        self.errors.learn(self._causes(count), count.net_ah - true_ah, noise_ah2)

    def add_sweep(self, sweep: Sweep) -> None:
        """Where gaps break every loop, join a charge and a discharge from different days.

        Such loops share the curve's errors, so they only teach what real ones have left unknown.
        """
        # A dead sensor's zero would be learnt as if it were exact.
        if abs(sweep.net_ah) < LEAST_SWEEP * self.rated_ah:
            return
        last, self.sweep = self.sweep, sweep
        if (
            not last
            or last.net_ah * sweep.net_ah > 0
            or sweep.elapsed_s - last.elapsed_s > _SWEEPS_APART_S
        ):
            return
        self.sweep = None
        loop = Count(
            last.hours + sweep.hours, last.net_ah + sweep.net_ah, last.in_ah + sweep.in_ah, 0.0
        )
        if self.errors.variance(self._causes(loop)) > (_SWEEPS_TEACH_SD * sweep.net_ah) ** 2:
            self.close_loop(loop, 0.0, last.sd_ah**2 + sweep.sd_ah**2)

    @property
    def _believed(self) -> RecursiveLeastSquares:
        """Once the loops are explained without a large imbalance, none is assumed."""
        (offset_variance, shared), (_, imbalance_variance) = self.errors.covariance
        left = math.sqrt(max(offset_variance * imbalance_variance - shared**2, 0.0))
        soundness = min(2 - self._suspected_imbalance / _ORDINARY_IMBALANCE, 1.0)
        if soundness <= 0 or left > _MEASURED_SHARE * _OFFSET_SD_C_RATE * _IMBALANCE_SD:
            return self.errors
        return self.errors.given((0.0, 1.0), 0.0, (_ORDINARY_IMBALANCE / 2) ** 2 / soundness)

    @property
    def _suspected_imbalance(self) -> float:
        """The one that would explain the loops alone, unless they prove an offset.

        Loops of one pace cannot tell the two apart, and the filter then leans to the offset.
        """
        (offset, imbalance), (variance, shared) = self.errors.mean, self.errors.covariance[0]
        unproven = min(max(_PROVEN_OFFSET_SDS - abs(offset) / math.sqrt(variance), 0.0), 1.0)
        return max(abs(imbalance), unproven * abs(imbalance - offset * shared / variance))

    def _balanced_ah(self, count: Count) -> float:
        """A correction that its own doubt swamps is mostly left out: most sensors are sound."""
        causes, errors = self._causes(count), self._believed
        error_ah = errors.effect(causes)
        return count.net_ah - error_ah**3 / (error_ah**2 + errors.variance(causes) + 1e-18)

    def _causes(self, count: Count) -> tuple[float, float]:
        return self.rated_ah * count.hours, count.in_ah

    def _noise_ah2(self, count: Count) -> float:
        return max(count.doubt_ah2, 0.0) + (_LOOP_SD * count.in_ah) ** 2


def _beyond_the_ordinary(imbalance: float) -> float:
    return imbalance * min(max(abs(imbalance) / _ORDINARY_IMBALANCE - 1, 0.0), 1.0)
