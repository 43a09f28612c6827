"""One reading of the capacity, and the fusion of many."""

import math
from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from models.capacity.report import CapacitySource

CYCLE_SD = 0.0035
"""How far capacity wanders in one cycle, as a share."""

_DAY_SD = 0.001
_OUTLIER_SDS = 3.0
_SMALLEST_STEP = 0.08
_LIKE_BIAS = 1.4


class CapacityMeasurement(Struct, frozen=True):
    """Errors are relative."""

    source: CapacitySource
    capacity_ah: float
    noise_sd: float
    """Differs from one reading to the next."""
    bias_sd: float = 0.0
    """Is the same for every reading from this source."""
    sensor_sd: float = 0.0
    """Comes of the current sensor, and so is the same whatever the source."""
    since_s: float = 0.0
    until_s: float = 0.0
    """The time of operation that it draws on."""

    @property
    def sd(self) -> float:
        return math.hypot(self.noise_sd, self.bias_sd, self.sensor_sd)

    def scaled(self, factor: float, sd: float) -> "CapacityMeasurement":
        """Corrected by an uncertain factor, whose error mostly lasts."""
        return replace(
            self,
            capacity_ah=self.capacity_ah * factor,
            noise_sd=math.hypot(self.noise_sd, 0.6 * sd),
            bias_sd=math.hypot(self.bias_sd, 0.8 * sd),
        )

    def sensed(self, sd: float) -> "CapacityMeasurement":
        """Resting on a count with this error."""
        return replace(self, noise_sd=math.hypot(self.noise_sd, 0.45 * sd), sensor_sd=0.9 * sd)

    def over(self, since_s: float, until_s: float) -> "CapacityMeasurement":
        return replace(self, since_s=since_s, until_s=until_s)


def surest(evidence: Sequence[CapacityMeasurement]) -> CapacityMeasurement:
    return min(evidence, key=lambda each: each.sd)


def pooled_ah(evidence: Sequence[CapacityMeasurement]) -> float:
    """The mean, by precision, of those readings of one moment that agree with the surest."""
    best = surest(evidence)
    weights = [
        each.sd**-2 * (abs(math.log(each.capacity_ah / best.capacity_ah)) <= _OUTLIER_SDS * each.sd)
        for each in evidence
    ]
    total = sum(weight * each.capacity_ah for weight, each in zip(weights, evidence, strict=True))
    return total / sum(weights)


class Fusion(Struct):
    """Log capacity as a random walk, in a Schmidt-Kalman filter.

    Each source's bias is a state that is considered but never estimated. The filter carries its
    own error's covariance with each, so more readings with the same bias do not shrink its sd.
    """

    log_ah: float | None = None
    variance: float = 0.0
    shared: dict[str, float] = {}
    """How much of each source's bias and the sensor's, at unit variance, is in the estimate."""
    outlier: CapacityMeasurement | None = None
    """A reading that was set aside, and that none as sure has contradicted since."""

    @property
    def capacity_ah(self) -> float | None:
        return None if self.log_ah is None else math.exp(self.log_ah)

    def age(self, cycles: float, days: float) -> None:
        self.variance += CYCLE_SD**2 * cycles + _DAY_SD**2 * days

    def forget(self) -> None:
        """Let the next reading stand for itself."""
        self.log_ah, self.variance, self.shared, self.outlier = None, 0.0, {}, None

    def add(self, readings: Sequence[CapacityMeasurement]) -> CapacityMeasurement | None:
        """Take readings of one moment. Gives the surest, or None if that is set aside."""
        best, *others = sorted(readings, key=lambda each: each.sd)
        if not self._add(best, may_step=True):
            return None
        if self.outlier and best.sd < _LIKE_BIAS * self.outlier.sd:
            self.outlier = None
        for each in others:
            self._add(each, may_step=False)
        return best

    def _add(self, evidence: CapacityMeasurement, *, may_step: bool) -> bool:
        reading, own = math.log(evidence.capacity_ah), evidence.sd**2
        biases = {evidence.source: evidence.bias_sd, "sensor": evidence.sensor_sd}
        if self.log_ah is None:
            self.log_ah, self.variance, self.shared = reading, own, biases
            return True
        surprise = reading - self.log_ah
        pairs = [(self.shared.get(name, 0.0), bias) for name, bias in biases.items()]
        common = sum(held * bias for held, bias in pairs)
        # Taken strictly, a reading a little less sure than the last adds nothing, and the estimate
        # stalls while capacity fades. So the gain takes its bias as equal; the variance does not.
        alike = sum(
            held * (held if held < bias < _LIKE_BIAS * held else bias) for held, bias in pairs
        )
        apart = max(self.variance + own - 2 * alike, 1e-12)
        if abs(surprise) > max(_OUTLIER_SDS * math.sqrt(apart), _SMALLEST_STEP):
            if not (may_step and self._confirms_step(evidence, surprise)):
                return False
            self.variance += surprise**2
            apart += surprise**2
        gain = min(max((self.variance - alike) / apart, 0.0), 1.0)
        kept = 1 - gain
        self.log_ah += gain * surprise
        self.variance = kept**2 * self.variance + gain**2 * own + 2 * gain * kept * common
        self.shared = {name: kept * part for name, part in self.shared.items()}
        for name, bias in biases.items():
            self.shared[name] = self.shared.get(name, 0.0) + gain * bias
        return True

    def _confirms_step(self, evidence: CapacityMeasurement, surprise: float) -> bool:
        """Two outliers that agree are a step, unless one wrong count could be in both."""
        before = self.outlier
        apart = abs(math.log(evidence.capacity_ah / before.capacity_ah)) if before else math.inf
        if not before or apart > abs(surprise) / 2:
            self.outlier = evidence
            return False
        if evidence.since_s < before.until_s:
            return False
        self.outlier = None
        return True
