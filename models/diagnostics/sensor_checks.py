"""Sensor faults that only show over time, as voltage and current contradict each other.

Each check is a small state machine, and is its own saved state:

    clear --evidence--> suspicious --enough of it--> fault --evidence to the contrary--> clear

`update` returns True in the last two states, which makes the detector stop skipping samples.
Voltages are the mean cell's, currents are C-rates, and charge is a share of the rated capacity.
"""

import math

from msgspec import Struct, field

from models.chemistry import VoltageBands
from models.diagnostics.scale_check import sensor_fault
from models.diagnostics.sensor_parameters import SensorFaultParameters
from models.finding import Finding


class CheckInput(Struct, gc=False):
    """A sample, the one just before it, and what has passed since the last one that was checked."""

    volts: float
    rate: float
    volts_before: float
    rate_before: float
    charge: float
    seconds: float
    temperature_c: float | None
    skipped: bool
    """Samples were skipped, so `charge` is a guess: cause for suspicion, never for a fault."""


class SensorCheck(Struct):
    fault: Finding | None = None

    def update(self, now: CheckInput, bands: VoltageBands, tuning: SensorFaultParameters) -> bool:
        """Returns whether there is cause to check every sample."""
        raise NotImplementedError

    def mark_gap(self) -> None:
        """Drop the evidence that depends on an unbroken record."""
        raise NotImplementedError


class ReversedCurrentCheck(SensorCheck):
    """Voltage follows a step in current, and drifts the way that a steady current pushes it."""

    score: int = field(default=0, name="doubt")
    """Contradictions, less agreements."""
    anchor_v: float = 0.0
    anchor_rate: float = 0.0
    last_step: float = 0.0
    last_jump_v: float = 0.0

    def update(self, now: CheckInput, bands: VoltageBands, tuning: SensorFaultParameters) -> bool:
        rate = now.rate
        drift_v = now.volts - self.anchor_v
        if abs(rate - self.anchor_rate) >= tuning.steady_tolerance * abs(rate):
            self.anchor_v, self.anchor_rate = now.volts, rate
        elif abs(drift_v) > bands.swing_v / 3:
            self.anchor_v = now.volts
            if abs(rate) > tuning.flowing_rate:
                self._vote(drift_v * rate > 0, tuning)
        step, jump_v = rate - now.rate_before, now.volts - now.volts_before
        if _is_clear(step, jump_v, tuning):
            # Some sources give voltage and current a sample apart, so that each pulse contradicts.
            out_of_step = any(
                amps * volts > 0 and _is_clear(amps, volts, tuning)
                for amps, volts in ((self.last_step, jump_v), (step, self.last_jump_v))
            )
            if jump_v * step > 0 or not out_of_step:
                self._vote(jump_v * step > 0, tuning)
        self.last_step, self.last_jump_v = step, jump_v
        return self.score > tuning.score_range[0]

    def mark_gap(self) -> None:
        self.anchor_rate = 0.0

    def _vote(self, agrees: bool, tuning: SensorFaultParameters) -> None:
        lowest, highest = tuning.score_range
        self.score = max(self.score - 2, lowest) if agrees else min(self.score + 1, highest)
        if self.score >= tuning.reversed_score:
            self.fault = sensor_fault(
                "the voltage rises under discharge and falls under charge, so the current's sign "
                "is reversed: change invert_current"
            )
        elif self.score <= tuning.cleared_score:
            self.fault = None


def _is_clear(step: float, jump_v: float, tuning: SensorFaultParameters) -> bool:
    return abs(step) > tuning.least_step_rate and abs(jump_v) > tuning.least_jump_v


class _StuckCheck(SensorCheck):
    """A fault that ends when the reading has changed several times."""

    changes: int = 0

    def _start(self, message: str) -> None:
        self.fault, self.changes = sensor_fault(message), 0

    def _count_change(self, tuning: SensorFaultParameters) -> bool:
        """Returns whether the fault still holds."""
        if self.fault:
            self.changes += 1
            if self.changes >= tuning.changes_to_clear:
                self.fault = None
        return self.fault is not None


class StuckVoltageCheck(_StuckCheck):
    """The voltage keeps one value while much charge leaves. A charger may hold it on purpose."""

    volts: float = 0.0
    evidence: float = field(default=0.0, name="passed")
    """The charge that has left, over the charge that would have to move the voltage."""
    net_discharge: float = field(default=0.0, name="dip")
    repeats: int = 0

    def update(self, now: CheckInput, bands: VoltageBands, tuning: SensorFaultParameters) -> bool:
        if now.volts != self.volts:
            self.volts, self.evidence, self.net_discharge, self.repeats = now.volts, 0.0, 0.0, 0
            return self._count_change(tuning)
        self.repeats += 1
        # Only a net discharge counts, so that ripple and offset at float come to nothing.
        offset = tuning.flowing_rate * now.seconds / 3600
        self.net_discharge = max(self.net_discharge - now.charge - offset, 0)
        if self.net_discharge > tuning.ripple_share:
            self.evidence += self.net_discharge / bands.flat_share
            self.net_discharge = 0.0
        if now.skipped:
            self.evidence = min(self.evidence, tuning.stuck_suspicion)
        if self.evidence > 1 and self.repeats >= tuning.stuck_repeats:
            self._start(
                "the voltage reading is stuck while current flows: check the BMS, its sense wires "
                "and protocol"
            )
        return self.fault is not None or self.evidence >= tuning.stuck_suspicion

    def mark_gap(self) -> None:
        """A reading that is the same after a gap is still stuck, so the evidence stays."""


class StuckCurrentCheck(_StuckCheck):
    """The current keeps one value while the voltage swings up and down."""

    rate: float = 0.0
    extreme_v: float = 0.0
    direction: int = field(default=0, name="heading")
    swings: int = 0

    def update(self, now: CheckInput, bands: VoltageBands, tuning: SensorFaultParameters) -> bool:
        # Near full, a trickle too small for the sensor is enough to move the voltage.
        volts = min(now.volts, bands.high_v - bands.swing_v)
        if now.rate != self.rate:
            self.rate, self.extreme_v, self.direction, self.swings = now.rate, volts, 0, 0
            return self._count_change(tuning)
        self.extreme_v = self.extreme_v or volts
        change_v = volts - self.extreme_v
        if change_v * self.direction > 0:
            self.extreme_v = volts
        elif abs(change_v) > bands.swing_v:
            self.extreme_v, self.direction = volts, 1 if change_v > 0 else -1
            self.swings += 1
        if self.swings >= tuning.stuck_swings:
            self._start(
                "the current reading is stuck while the voltage rises and falls: check the shunt, "
                "its wires and protocol"
            )
        return self.fault is not None or self.swings >= tuning.stuck_swings / 2

    def mark_gap(self) -> None:
        self.extreme_v = 0.0


class _RecurringCheck(SensorCheck):
    """A fault that shows only now and then, and so ends after days of use with no sign of it."""

    quiet_s: float = 0.0
    quiet_charge: float = 0.0

    def start(self, fault: Finding) -> None:
        self.fault = fault
        self.quiet_s = self.quiet_charge = 0.0

    def _clear_when_quiet(
        self, now: CheckInput, bands: VoltageBands, tuning: SensorFaultParameters, recurs: bool
    ) -> None:
        if recurs:
            self.quiet_s = self.quiet_charge = 0.0
        elif now.rate < -tuning.flowing_rate and now.volts < bands.high_v - bands.swing_v:
            # Only discharge counts: weeks at float or at rest could not have shown the fault.
            self.quiet_s += now.seconds
            self.quiet_charge -= now.charge
        if self.quiet_s > tuning.quiet_s and self.quiet_charge > tuning.quiet_share:
            self.fault = None


class CellCountCheck(_RecurringCheck):
    """A count that is off by a cell or two puts the plateau where a cell holds little charge."""

    evidence: float = field(default=0.0, name="excess")
    """Charge out at the top, or in at the bottom, over what a cell could hold there."""

    def update(self, now: CheckInput, bands: VoltageBands, tuning: SensorFaultParameters) -> bool:
        if self.fault:
            self._clear_when_quiet(now, bands, tuning, self.evidence > tuning.count_suspicion)
        if bands.bottom_v <= now.volts <= bands.top_v:
            self.evidence = 0.0
            return False
        high = now.volts > bands.top_v
        if abs(now.rate) > tuning.flowing_rate:
            possible = -tuning.share_above_top if high else tuning.share_below_bottom
            self.evidence = max(self.evidence + now.charge / possible, 0)
        if now.skipped:
            self.evidence = min(self.evidence, tuning.count_suspicion)
        # A voltage that does not move may be stuck instead.
        if self.evidence > 1 and now.volts != now.volts_before:
            level, count = ("high", "low") if high else ("low", "high")
            self.start(
                sensor_fault(
                    f"the battery works at {now.volts:.2f} V a cell, too {level} for its "
                    f"chemistry: cells is too {count}, or chemistry is wrong"
                )
            )
        return self.evidence >= tuning.count_suspicion

    def mark_gap(self) -> None:
        self.evidence = 0.0


class HighCurrentCheck(_RecurringCheck):
    """More charge passes one way, without a break, than the battery could hold."""

    run: float = 0.0

    def update(self, now: CheckInput, bands: VoltageBands, tuning: SensorFaultParameters) -> bool:
        if self.fault:
            self._clear_when_quiet(now, bands, tuning, abs(self.run) > tuning.suspect_run_share)
        if abs(now.rate) > 3 * tuning.flowing_rate and now.charge * self.run >= 0:
            self.run += now.charge
        else:
            self.run = 0.0
        if now.skipped and abs(self.run) > tuning.suspect_run_share:
            self.run = math.copysign(tuning.suspect_run_share, self.run)
        if abs(self.run) > tuning.impossible_run_share:
            self.start(
                sensor_fault(
                    "the current adds up to three times the rated capacity in one go, so it is "
                    "stuck or scaled too high: check current_scale and rated_ah"
                )
            )
        return abs(self.run) >= tuning.suspect_run_share

    def mark_gap(self) -> None:
        self.run = 0.0


class LowCurrentCheck(SensorCheck):
    """Under what reads as a light load, the battery runs down on next to no charge, twice over."""

    delivered: float | None = None
    """Since the battery was last well charged; None when no run-down is being followed."""
    peak_rate: float = 0.0
    short_runs: int = 0

    def update(self, now: CheckInput, bands: VoltageBands, tuning: SensorFaultParameters) -> bool:
        if now.volts >= bands.high_v + max(now.rate, 0) * tuning.most_ohm_ah:
            self.delivered = self.peak_rate = 0.0
        elif self.delivered is not None:
            if now.rate < 0:
                self.delivered -= now.charge
            self.peak_rate = max(self.peak_rate, abs(now.rate))
            low_v = bands.low_v - self.peak_rate * tuning.most_ohm_ah
            ran_down = self.peak_rate < tuning.light_rate and now.volts < low_v
            if self.delivered > tuning.sound_run_share:
                self.delivered, self.short_runs, self.fault = None, 0, None
            elif ran_down and self.delivered < tuning.short_run_share:
                self.delivered = None
                self.short_runs += 1
                if self.short_runs >= 2 and not now.skipped:
                    self.fault = sensor_fault(
                        "the battery runs down on under a fifth of its rated capacity, so the "
                        "current is stuck or scaled too low: check current_scale and rated_ah"
                    )
        return self.short_runs > 0

    def mark_gap(self) -> None:
        self.delivered = None


class ResistanceCheck(SensorCheck):
    """For days, the current reads too small for its steps in voltage and moves next to no charge.

    This shows a current that is scaled too low on a battery that never runs down. The resistance
    is the least-squares slope of the voltage's jumps on the current's steps.
    """

    resolution_v: float = 1.0
    """The smallest change seen. It is taken off each jump, so that a last digit proves nothing."""
    jumps: int = 0
    sum_dv_di: float = field(default=0.0, name="volts_by_step")
    sum_di_di: float = field(default=0.0, name="step_squared")
    bad_fits: int = field(default=0, name="strikes")
    suspect_s: float = 0.0
    run: float = 0.0

    def update(self, now: CheckInput, bands: VoltageBands, tuning: SensorFaultParameters) -> bool:
        if self.bad_fits:
            self.suspect_s += now.seconds
            self.run = self.run + now.charge if self.run * now.charge >= 0 else 0.0
            if abs(self.run) > tuning.short_run_share:
                self._clear()
        warm = now.temperature_c is None or now.temperature_c > tuning.warm_c
        mid_charge = (
            bands.low_v < now.volts < bands.high_v and bands.low_v < now.volts_before < bands.high_v
        )
        if warm and mid_charge:
            self._add_step(now.volts - now.volts_before, now.rate - now.rate_before, tuning)
        limit = bands.absurd_volts_a_c * self.sum_di_di
        if self.jumps >= tuning.jumps_per_fit:
            self._judge_fit(limit, tuning)
        return self.bad_fits > 0 or self.sum_dv_di > limit

    def mark_gap(self) -> None:
        self.run = 0.0

    def _add_step(self, jump_v: float, step: float, tuning: SensorFaultParameters) -> None:
        self.sum_di_di += step * step
        if jump_v:
            self.resolution_v = min(self.resolution_v, abs(jump_v))
            clear_v = abs(jump_v) - self.resolution_v
            self.sum_dv_di += math.copysign(clear_v, jump_v) * step
            self.jumps += clear_v > tuning.clear_jump_v

    def _judge_fit(self, limit: float, tuning: SensorFaultParameters) -> None:
        if self.sum_dv_di > limit:
            self.bad_fits += 1
        elif not self.fault or self.sum_dv_di < limit / 2:
            self._clear()
        self.jumps, self.sum_dv_di, self.sum_di_di = 0, 0.0, 0.0
        if self.bad_fits >= tuning.bad_fits_to_start and self.suspect_s > tuning.bad_fits_s:
            self.fault = sensor_fault(
                "the voltage jumps far more than so small a current can explain, so the current "
                "is scaled too low: check current_scale and rated_ah, and for a loose connection"
            )

    def _clear(self) -> None:
        self.bad_fits, self.suspect_s, self.run, self.fault = 0, 0.0, 0.0, None
