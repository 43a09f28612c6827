"""Finds a current whose sign is reversed."""

from msgspec import field

from models.chemistry import VoltageBands
from models.diagnostics.scale_check import sensor_fault
from models.diagnostics.sensor_checks.check import CheckInput, SensorCheck
from models.diagnostics.sensor_checks.parameters import CHECKS


class ReversedCurrentCheck(SensorCheck):
    """Voltage follows a step in current, and drifts the way that a steady current pushes it."""

    score: int = field(default=0, name="doubt")
    """Contradictions, less agreements."""
    anchor_v: float = 0.0
    anchor_rate: float = 0.0
    last_step: float = 0.0
    last_jump_v: float = 0.0

    def update(self, now: CheckInput, bands: VoltageBands) -> bool:
        rate = now.rate
        drift_v = now.volts - self.anchor_v
        if abs(rate - self.anchor_rate) >= CHECKS.steady_tolerance * abs(rate):
            self.anchor_v, self.anchor_rate = now.volts, rate
        elif abs(drift_v) > bands.swing_v / 3:
            self.anchor_v = now.volts
            if abs(rate) > CHECKS.flowing_rate:
                self._vote(drift_v * rate > 0)
        step, jump_v = rate - now.rate_before, now.volts - now.volts_before
        if _is_clear(step, jump_v):
            # Some sources give voltage and current a sample apart, so that each pulse contradicts.
            out_of_step = any(
                amps * volts > 0 and _is_clear(amps, volts)
                for amps, volts in ((self.last_step, jump_v), (step, self.last_jump_v))
            )
            if jump_v * step > 0 or not out_of_step:
                self._vote(jump_v * step > 0)
        self.last_step, self.last_jump_v = step, jump_v
        return self.score > CHECKS.score_range[0]

    def mark_gap(self) -> None:
        self.anchor_rate = 0.0

    def _vote(self, agrees: bool) -> None:
        lowest, highest = CHECKS.score_range
        self.score = max(self.score - 2, lowest) if agrees else min(self.score + 1, highest)
        if self.score >= CHECKS.reversed_score:
            self.fault = sensor_fault(
                "the voltage rises under discharge and falls under charge, so the current's sign "
                "is reversed: change invert_current"
            )
        elif self.score <= CHECKS.cleared_score:
            self.fault = None


def _is_clear(step: float, jump_v: float) -> bool:
    return abs(step) > CHECKS.least_step_rate and abs(jump_v) > CHECKS.least_jump_v
