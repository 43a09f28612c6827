"""One reading of the capacity, and the fusion of many."""

import math

from msgspec import Struct

from models.capacity.report import CapacitySource

_CYCLE_SD = 0.0035
_DAY_SD = 0.001
_OUTLIER_SDS = 3.0
_SMALLEST_STEP = 0.08


class Evidence(Struct, frozen=True):
    """Errors are relative."""

    source: CapacitySource
    capacity_ah: float
    noise_sd: float
    """Differs from one reading to the next."""
    bias_sd: float = 0.0
    """Is the same for every reading from this source."""

    @property
    def sd(self) -> float:
        return math.hypot(self.noise_sd, self.bias_sd)

    def scaled(self, factor: float, sd: float) -> "Evidence":
        """Corrected by an uncertain factor, whose error mostly lasts."""
        noise_sd, bias_sd = math.hypot(self.noise_sd, 0.6 * sd), math.hypot(self.bias_sd, 0.8 * sd)
        return Evidence(self.source, self.capacity_ah * factor, noise_sd, bias_sd)


class Fusion(Struct):
    """Log capacity as a random walk, in a Schmidt-Kalman filter.

    Each source's bias is a state that is considered but never estimated. The filter carries its
    own error's covariance with each, so more readings with the same bias do not shrink its sd.
    """

    log_ah: float | None = None
    variance: float = 0.0
    shared: dict[str, float] = {}
    """How much of each source's bias, taken at unit variance, is in the estimate."""
    surprises: dict[str, float] = {}
    """Each source's last reading less the estimate, if that was an outlier."""

    @property
    def capacity_ah(self) -> float | None:
        return None if self.log_ah is None else math.exp(self.log_ah)

    def age(self, cycles: float, days: float) -> None:
        self.variance += _CYCLE_SD**2 * cycles + _DAY_SD**2 * days

    def forget(self) -> None:
        """Let the next reading stand for itself."""
        self.log_ah, self.variance, self.shared, self.surprises = None, 0.0, {}, {}

    def add(self, evidence: Evidence) -> None:
        reading, source, bias = math.log(evidence.capacity_ah), evidence.source, evidence.bias_sd
        if self.log_ah is None:
            self.log_ah, self.variance, self.shared = reading, evidence.sd**2, {source: bias}
            return
        surprise = reading - self.log_ah
        common = bias * self.shared.get(source, 0.0)
        own = evidence.sd**2
        apart = max(self.variance + own - 2 * common, 1e-12)
        before = self.surprises.pop(source, 0.0)
        if abs(surprise) > max(_OUTLIER_SDS * math.sqrt(apart), _SMALLEST_STEP):
            self.surprises[source] = surprise
            if abs(surprise - before) > abs(surprise) / 2:
                return
            # Two alike in a row: the capacity has stepped.
            self.variance += surprise**2
            apart += surprise**2
        gain = min(max((self.variance - common) / apart, 0.0), 1.0)
        self.log_ah += gain * surprise
        self.variance = (
            (1 - gain) ** 2 * self.variance + gain**2 * own + 2 * gain * (1 - gain) * common
        )
        self.shared = {name: (1 - gain) * part for name, part in self.shared.items()}
        self.shared[source] = self.shared.get(source, 0.0) + gain * bias
