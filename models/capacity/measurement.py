"""One reading of the capacity."""

import math

from msgspec import Struct
from msgspec.structs import replace

from models.capacity.report import CapacitySource


class CapacityMeasurement(Struct, frozen=True):
    """Errors are relative."""

    source: CapacitySource
    capacity_ah: float
    noise_sd: float
    """Differs from one reading to the next."""
    bias_sd: float = 0.0
    """Lasts over many readings."""
    model_sd: float = 0.0
    """A network's error on this battery, the same in all of its readings."""

    @property
    def sd(self) -> float:
        return math.hypot(self.noise_sd, self.bias_sd, self.model_sd)

    def scaled(self, factor: float, sd: float) -> "CapacityMeasurement":
        """Corrected by an uncertain factor, whose error mostly lasts."""
        return replace(
            self,
            capacity_ah=self.capacity_ah * factor,
            noise_sd=math.hypot(self.noise_sd, 0.6 * sd),
            bias_sd=math.hypot(self.bias_sd, 0.8 * sd),
        )
