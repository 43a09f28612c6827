"""The capacity stage's one rule for a reading that is far from what was expected.

Such a reading is set aside as an outlier. If the next one, which shares no data with it, agrees
with it, the battery has changed, and both are a step.
"""

import math
from typing import Literal

from msgspec import Struct

from models.capacity.measurement import CapacityMeasurement

StepVerdict = Literal["expected", "outlier", "step"]


class StepGateParameters(Struct, frozen=True):
    outlier_sds: float = 2.2
    """Few, since an outlier only waits for the next reading."""
    least_step: float = 0.15
    """Of the logarithm. Regeneration and fast fade stay below this; a lost module does not."""
    agreement: float = 0.3
    """Two outliers agree when they differ by less than this share of their distance."""
    longest_doubt: int = 20
    """After so many outliers in a row the battery is what they say, however they scatter."""


STEP_GATE = StepGateParameters()


class StepGate(Struct):
    outlier_ah: float | None = None
    outliers: int = 0
    sprang_back: bool = False
    """The cell recovered to a high voltage after its last empty, as it does after a bad contact."""

    def judge(
        self, reading: CapacityMeasurement, expected_ah: float, expected_sd: float
    ) -> StepVerdict:
        innovation = math.log(reading.capacity_ah / expected_ah)
        limit = max(
            STEP_GATE.outlier_sds * math.hypot(reading.sd, expected_sd), STEP_GATE.least_step
        )
        if abs(innovation) <= limit:
            self.clear()
            return "expected"
        before_ah, self.outlier_ah = self.outlier_ah, reading.capacity_ah
        self.outliers += 1
        apart = abs(math.log(reading.capacity_ah / before_ah)) if before_ah else math.inf
        agrees = apart < STEP_GATE.agreement * min(abs(innovation), 0.5) + reading.noise_sd
        if self.outliers < STEP_GATE.longest_doubt and (self.sprang_back or not agrees):
            return "outlier"
        self.clear()
        return "step"

    def clear(self) -> None:
        self.outlier_ah, self.outliers = None, 0
