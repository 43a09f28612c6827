"""Finds a voltage or a current that no longer changes."""

from msgspec import field

from models.chemistry import VoltageBands
from models.diagnostics.scale_check import sensor_fault
from models.diagnostics.sensor_checks.check import CheckInput, SensorCheck
from models.diagnostics.sensor_checks.parameters import CHECKS


class _StuckCheck(SensorCheck):
    """A fault that ends when the reading has changed several times."""

    changes: int = 0

    def _start(self, message: str) -> None:
        self.fault, self.changes = sensor_fault(message), 0

    def _count_change(self) -> bool:
        """Returns whether the fault still holds."""
        if self.fault:
            self.changes += 1
            if self.changes >= CHECKS.changes_to_clear:
                self.fault = None
        return self.fault is not None


class StuckVoltageCheck(_StuckCheck):
    """The voltage keeps one value while much charge leaves. A charger may hold it on purpose."""

    volts: float = 0.0
    evidence: float = field(default=0.0, name="passed")
    """The charge that has left, over the charge that would have to move the voltage."""
    net_discharge: float = field(default=0.0, name="dip")
    repeats: int = 0

    def update(self, now: CheckInput, bands: VoltageBands) -> bool:
        if now.volts != self.volts:
            self.volts, self.evidence, self.net_discharge, self.repeats = now.volts, 0.0, 0.0, 0
            return self._count_change()
        self.repeats += 1
        # Only a net discharge counts, so that ripple and offset at float come to nothing.
        offset = CHECKS.flowing_rate * now.seconds / 3600
        self.net_discharge = max(self.net_discharge - now.charge - offset, 0)
        if self.net_discharge > CHECKS.ripple_share:
            self.evidence += self.net_discharge / bands.flat_share
            self.net_discharge = 0.0
        if now.skipped:
            self.evidence = min(self.evidence, CHECKS.stuck_suspicion)
        if self.evidence > 1 and self.repeats >= CHECKS.stuck_repeats:
            self._start(
                "the voltage reading is stuck while current flows: check the BMS, its sense wires "
                "and protocol"
            )
        return self.fault is not None or self.evidence >= CHECKS.stuck_suspicion

    def mark_gap(self) -> None:
        """A reading that is the same after a gap is still stuck, so the evidence stays."""


class StuckCurrentCheck(_StuckCheck):
    """The current keeps one value while the voltage swings up and down."""

    rate: float = 0.0
    extreme_v: float = 0.0
    direction: int = field(default=0, name="heading")
    swings: int = 0

    def update(self, now: CheckInput, bands: VoltageBands) -> bool:
        # Near full, a trickle too small for the sensor is enough to move the voltage.
        volts = min(now.volts, bands.high_v - bands.swing_v)
        if now.rate != self.rate:
            self.rate, self.extreme_v, self.direction, self.swings = now.rate, volts, 0, 0
            return self._count_change()
        self.extreme_v = self.extreme_v or volts
        change_v = volts - self.extreme_v
        if change_v * self.direction > 0:
            self.extreme_v = volts
        elif abs(change_v) > bands.swing_v:
            self.extreme_v, self.direction = volts, 1 if change_v > 0 else -1
            self.swings += 1
        if self.swings >= CHECKS.stuck_swings:
            self._start(
                "the current reading is stuck while the voltage rises and falls: check the shunt, "
                "its wires and protocol"
            )
        return self.fault is not None or self.swings >= CHECKS.stuck_swings / 2

    def mark_gap(self) -> None:
        self.extreme_v = 0.0
