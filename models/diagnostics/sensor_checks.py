"""Sensor faults that only show over time, as voltage and current contradict each other.

Voltages are the mean cell's, currents are C-rates, and charge is a share of the rated capacity.
Each check is its own saved state, and keeps its own hysteresis.
"""

import math

from msgspec import Struct

from models.battery import Battery
from models.diagnostics.scale_check import sensor_fault
from models.finding import Finding

# Below this, a current may be no more than the sensor's offset.
_FLOWING = 0.01
# How far a current of 1C can move the voltage of a cold or worn cell.
_MOST_VOLTS_A_C = 0.5
_DAY_S = 86_400.0


class Bands(Struct, frozen=True):
    top_v: float
    """No cell delivers much charge above this."""
    bottom_v: float
    """No cell takes much charge below this."""
    high_v: float
    """A cell that has reached this is well charged."""
    low_v: float
    """A cell that rests below this has delivered most of its charge."""
    swing_v: float
    """More than noise, relaxation at a steady current or a change of temperature can explain."""
    flat_share: float
    """The most that a cell can deliver within one step of a coarse voltmeter."""
    absurd_volts_a_c: float
    """No cell that is not cold has this much resistance; small hobby cells in holders come near."""


_LFP = Bands(3.42, 3.19, 3.38, 3.25, swing_v=0.04, flat_share=0.7, absurd_volts_a_c=0.6)
_OTHERS = Bands(4.35, 3.42, 4.05, 3.6, swing_v=0.08, flat_share=0.3, absurd_volts_a_c=3)
_UNKNOWN = Bands(4.35, 3.19, 4.05, 3.25, swing_v=0.08, flat_share=0.7, absurd_volts_a_c=3)


def bands_of(battery: Battery) -> Bands:
    return {"lfp": _LFP, None: _UNKNOWN}.get(battery.chemistry, _OTHERS)


class Look(Struct, gc=False):
    """A sample, with the one just before it, and what has passed since the last look."""

    volts: float
    rate: float
    volts_before: float
    rate_before: float
    charge: float
    seconds: float
    celsius: float | None
    skipped: bool
    """Samples were skipped, so `charge` is a guess: cause for a closer look, never for a fault."""


class Check(Struct):
    fault: Finding | None = None

    def look(self, look: Look, bands: Bands) -> bool:
        """Returns whether there is cause to look at every sample."""
        raise NotImplementedError

    def forget(self) -> None:
        """After a gap, in which anything may have happened."""
        raise NotImplementedError


class Direction(Check):
    """Voltage follows a step in current, and drifts the way that a steady current pushes it."""

    doubt: int = 0
    anchor_v: float = 0.0
    anchor_rate: float = 0.0

    def look(self, look: Look, bands: Bands) -> bool:
        rate = look.rate
        step = rate - look.rate_before
        drift_v = look.volts - self.anchor_v
        if abs(rate - self.anchor_rate) >= 0.2 * abs(rate):
            self.anchor_v, self.anchor_rate = look.volts, rate
        elif abs(drift_v) > bands.swing_v / 3:
            self.anchor_v = look.volts
            if abs(rate) > _FLOWING:
                self._vote(drift_v * rate)
        if abs(step) > 0.03 and abs(jump_v := look.volts - look.volts_before) > 0.002:
            self._vote(jump_v * step)
        return self.doubt > -20

    def forget(self) -> None:
        self.anchor_rate = 0.0

    def _vote(self, agreement: float) -> None:
        self.doubt = max(self.doubt - 2, -20) if agreement > 0 else min(self.doubt + 1, 40)
        if self.doubt >= 25:
            self.fault = sensor_fault(
                "the voltage rises under discharge and falls under charge, so the current's sign "
                "is reversed: change invert_current"
            )
        elif self.doubt <= -10:
            self.fault = None


class StuckVoltage(Check):
    """The voltage keeps one value while much charge leaves. A charger may hold it on purpose."""

    volts: float = 0.0
    passed: float = 0.0
    """As a share of the charge that would have to move it."""
    dip: float = 0.0
    repeats: int = 0
    changes: int = 0

    def look(self, look: Look, bands: Bands) -> bool:
        if look.volts != self.volts:
            self.volts, self.passed, self.dip, self.repeats = look.volts, 0.0, 0.0, 0
            if self.fault:
                self.changes += 1
                self.fault = self.fault if self.changes < 10 else None
            return self.fault is not None
        self.repeats += 1
        # Only a net discharge counts, so that ripple and offset at float come to nothing.
        self.dip = max(self.dip - look.charge - _FLOWING * look.seconds / 3600, 0)
        if self.dip > 0.08:
            self.passed, self.dip = self.passed + self.dip / bands.flat_share, 0.0
        if look.skipped:
            self.passed = min(self.passed, 0.3)
        if self.passed > 1 and self.repeats >= 20:
            self.changes = 0
            self.fault = sensor_fault(
                "the voltage reading is stuck while current flows: check the BMS, its sense wires "
                "and protocol"
            )
        return self.fault is not None or self.passed >= 0.3

    def forget(self) -> None:
        """A reading that is the same after a gap is stuck all the more."""


class StuckCurrent(Check):
    """The current keeps one value while the voltage swings up and down."""

    rate: float = 0.0
    extreme_v: float = 0.0
    heading: int = 0
    swings: int = 0
    changes: int = 0

    def look(self, look: Look, bands: Bands) -> bool:
        # Near full, a trickle too small for the sensor is enough to move the voltage.
        volts = min(look.volts, bands.high_v - bands.swing_v)
        if look.rate != self.rate:
            self.rate, self.extreme_v, self.heading, self.swings = look.rate, volts, 0, 0
            if self.fault:
                self.changes += 1
                self.fault = self.fault if self.changes < 10 else None
            return self.fault is not None
        self.extreme_v = self.extreme_v or volts
        change_v = volts - self.extreme_v
        if change_v * self.heading > 0:
            self.extreme_v = volts
        elif abs(change_v) > bands.swing_v:
            self.extreme_v, self.heading = volts, 1 if change_v > 0 else -1
            self.swings += 1
        if self.swings >= 4:
            self.changes = 0
            self.fault = sensor_fault(
                "the current reading is stuck while the voltage rises and falls: check the shunt, "
                "its wires and protocol"
            )
        return self.fault is not None or self.swings >= 2

    def forget(self) -> None:
        self.extreme_v = 0.0


class _Recurring(Check):
    """A fault that shows only now and then, and so ends after days of use with no sign of it."""

    quiet_s: float = 0.0
    quiet_charge: float = 0.0

    def start(self, fault: Finding) -> None:
        self.fault = fault
        self.quiet_s = self.quiet_charge = 0.0

    def _hold(self, look: Look, bands: Bands, sign_of_it: bool) -> None:
        if sign_of_it:
            self.quiet_s = self.quiet_charge = 0.0
        elif look.rate < -_FLOWING and look.volts < bands.high_v - bands.swing_v:
            # Only discharge counts: weeks at float or at rest could not have shown the fault.
            self.quiet_s += look.seconds
            self.quiet_charge -= look.charge
        if self.quiet_s > 2 * _DAY_S and self.quiet_charge > 2:
            self.fault = None


class CellCount(_Recurring):
    """A count that is off by a cell or two puts the plateau where a cell holds little charge."""

    excess: float = 0.0
    """Charge out at the top, or in at the bottom, as a share of what a cell could hold there."""

    def look(self, look: Look, bands: Bands) -> bool:
        if self.fault:
            self._hold(look, bands, self.excess > 0.4)
        if bands.bottom_v <= look.volts <= bands.top_v:
            self.excess = 0.0
            return False
        high = look.volts > bands.top_v
        if abs(look.rate) > _FLOWING:
            self.excess = max(self.excess + look.charge / (-0.2 if high else 0.45), 0)
        if look.skipped:
            self.excess = min(self.excess, 0.4)
        # A voltage that does not move may be stuck instead.
        if self.excess > 1 and look.volts != look.volts_before:
            level, count = ("high", "low") if high else ("low", "high")
            self.start(
                sensor_fault(
                    f"the battery works at {look.volts:.2f} V a cell, too {level} for its "
                    f"chemistry: cells is too {count}, or chemistry is wrong"
                )
            )
        return self.excess >= 0.4

    def forget(self) -> None:
        self.excess = 0.0


class CurrentTooHigh(_Recurring):
    """More charge passes one way, without a break, than the battery could hold."""

    run: float = 0.0

    def look(self, look: Look, bands: Bands) -> bool:
        if self.fault:
            self._hold(look, bands, abs(self.run) > 1.7)
        if abs(look.rate) > 3 * _FLOWING and look.charge * self.run >= 0:
            self.run += look.charge
        else:
            self.run = 0.0
        if look.skipped and abs(self.run) > 1.3:
            self.run = math.copysign(1.3, self.run)
        if abs(self.run) > 3:
            self.start(
                sensor_fault(
                    "the current adds up to three times the rated capacity in one go, so it is "
                    "stuck or scaled too high: check current_scale and rated_ah"
                )
            )
        return abs(self.run) >= 1.3

    def forget(self) -> None:
        self.run = 0.0


class CurrentTooLow(Check):
    """Under what reads as a light load, the battery runs down on next to no charge, twice over."""

    delivered: float | None = None
    """Since the battery was last well charged; None when no run-down is being followed."""
    peak_rate: float = 0.0
    short_runs: int = 0

    def look(self, look: Look, bands: Bands) -> bool:
        if look.volts >= bands.high_v + max(look.rate, 0) * _MOST_VOLTS_A_C:
            self.delivered = self.peak_rate = 0.0
        elif self.delivered is not None:
            if look.rate < 0:
                self.delivered -= look.charge
            self.peak_rate = max(self.peak_rate, abs(look.rate))
            low_v = bands.low_v - self.peak_rate * _MOST_VOLTS_A_C
            ran_down = self.peak_rate < 0.25 and look.volts < low_v
            if self.delivered > 0.5:
                self.delivered, self.short_runs, self.fault = None, 0, None
            elif ran_down and self.delivered < 0.2:
                self.delivered = None
                self.short_runs += 1
                if self.short_runs >= 2 and not look.skipped:
                    self.fault = sensor_fault(
                        "the battery runs down on under a fifth of its rated capacity, so the "
                        "current is stuck or scaled too low: check current_scale and rated_ah"
                    )
        return self.short_runs > 0

    def forget(self) -> None:
        self.delivered = None


class Resistance(Check):
    """For days, the current reads too small for its steps in voltage and moves next to no charge.

    This shows a current that is scaled too low on a battery that never runs down.
    """

    resolution_v: float = 1.0
    """The smallest change seen. It is taken off each jump, so that a last digit proves nothing."""
    jumps: int = 0
    volts_by_step: float = 0.0
    step_squared: float = 0.0
    strikes: int = 0
    suspect_s: float = 0.0
    run: float = 0.0

    def look(self, look: Look, bands: Bands) -> bool:
        if self.strikes:
            self.suspect_s += look.seconds
            self.run = self.run + look.charge if self.run * look.charge >= 0 else 0.0
            if abs(self.run) > 0.2:
                self._acquit()
        warm = look.celsius is None or look.celsius > 10
        level = (
            bands.low_v < look.volts < bands.high_v
            and bands.low_v < look.volts_before < bands.high_v
        )
        if warm and level:
            self._note(look.volts - look.volts_before, look.rate - look.rate_before)
        # The slope by least squares, without its division.
        limit = bands.absurd_volts_a_c * self.step_squared
        if self.jumps >= 10:
            self._judge(limit)
        return self.strikes > 0 or self.volts_by_step > limit

    def forget(self) -> None:
        self.run = 0.0

    def _note(self, jump_v: float, step: float) -> None:
        self.step_squared += step * step
        if jump_v:
            self.resolution_v = min(self.resolution_v, abs(jump_v))
            clear_v = abs(jump_v) - self.resolution_v
            self.volts_by_step += math.copysign(clear_v, jump_v) * step
            self.jumps += clear_v > 0.004

    def _judge(self, limit: float) -> None:
        if self.volts_by_step > limit:
            self.strikes += 1
        elif not self.fault or self.volts_by_step < limit / 2:
            self._acquit()
        self.jumps, self.volts_by_step, self.step_squared = 0, 0.0, 0.0
        if self.strikes >= 3 and self.suspect_s > 2 * _DAY_S:
            self.fault = sensor_fault(
                "the voltage jumps far more than so small a current can explain, so the current "
                "is scaled too low: check current_scale and rated_ah, and for a loose connection"
            )

    def _acquit(self) -> None:
        self.strikes, self.suspect_s, self.run, self.fault = 0, 0.0, 0.0, None
