"""Finds a wrong cell count or scale of current, where each sample by itself looks possible."""

import math

from msgspec import field

from models.chemistry import VoltageBands
from models.diagnostics.scale_check import sensor_fault
from models.diagnostics.sensor_checks.check import CheckInput, SensorCheck
from models.diagnostics.sensor_checks.parameters import CHECKS
from models.finding import Finding


class _RecurringCheck(SensorCheck):
    """A fault that shows only now and then, and so ends after days of use with no sign of it."""

    quiet_s: float = 0.0
    quiet_charge: float = 0.0

    def start(self, fault: Finding) -> None:
        self.fault = fault
        self.quiet_s = self.quiet_charge = 0.0

    def _clear_when_quiet(self, now: CheckInput, bands: VoltageBands, recurs: bool) -> None:
        if recurs:
            self.quiet_s = self.quiet_charge = 0.0
        elif now.rate < -CHECKS.flowing_rate and now.volts < bands.high_v - bands.swing_v:
            # Only discharge counts: weeks at float or at rest could not have shown the fault.
            self.quiet_s += now.seconds
            self.quiet_charge -= now.charge
        if self.quiet_s > CHECKS.quiet_s and self.quiet_charge > CHECKS.quiet_share:
            self.fault = None


class CellCountCheck(_RecurringCheck):
    """A count that is off by a cell or two puts the plateau where a cell holds little charge."""

    evidence: float = field(default=0.0, name="excess")
    """Charge out at the top, or in at the bottom, over what a cell could hold there."""

    def update(self, now: CheckInput, bands: VoltageBands) -> bool:
        if self.fault:
            self._clear_when_quiet(now, bands, self.evidence > CHECKS.count_suspicion)
        if bands.bottom_v <= now.volts <= bands.top_v:
            self.evidence = 0.0
            return False
        high = now.volts > bands.top_v
        if abs(now.rate) > CHECKS.flowing_rate:
            possible = -CHECKS.share_above_top if high else CHECKS.share_below_bottom
            self.evidence = max(self.evidence + now.charge / possible, 0)
        if now.skipped:
            self.evidence = min(self.evidence, CHECKS.count_suspicion)
        # A voltage that does not move may be stuck instead.
        if self.evidence > 1 and now.volts != now.volts_before:
            level, count = ("high", "low") if high else ("low", "high")
            self.start(
                sensor_fault(
                    f"the battery works at {now.volts:.2f} V a cell, too {level} for its "
                    f"chemistry: cells is too {count}, or chemistry is wrong"
                )
            )
        return self.evidence >= CHECKS.count_suspicion

    def mark_gap(self) -> None:
        self.evidence = 0.0


class HighCurrentCheck(_RecurringCheck):
    """More charge passes one way, without a break, than the battery could hold."""

    run: float = 0.0

    def update(self, now: CheckInput, bands: VoltageBands) -> bool:
        if self.fault:
            self._clear_when_quiet(now, bands, abs(self.run) > CHECKS.suspect_run_share)
        if abs(now.rate) > 3 * CHECKS.flowing_rate and now.charge * self.run >= 0:
            self.run += now.charge
        else:
            self.run = 0.0
        if now.skipped and abs(self.run) > CHECKS.suspect_run_share:
            self.run = math.copysign(CHECKS.suspect_run_share, self.run)
        if abs(self.run) > CHECKS.impossible_run_share:
            self.start(
                sensor_fault(
                    "the current adds up to three times the rated capacity in one go, so it is "
                    "stuck or scaled too high: check current_scale and rated_ah"
                )
            )
        return abs(self.run) >= CHECKS.suspect_run_share

    def mark_gap(self) -> None:
        self.run = 0.0


class LowCurrentCheck(SensorCheck):
    """Under what reads as a light load, the battery runs down on next to no charge, twice over."""

    delivered: float | None = None
    """Since the battery was last well charged; None when no run-down is being followed."""
    peak_rate: float = 0.0
    short_runs: int = 0

    def update(self, now: CheckInput, bands: VoltageBands) -> bool:
        if now.volts >= bands.high_v + max(now.rate, 0) * CHECKS.most_ohm_ah:
            self.delivered = self.peak_rate = 0.0
        elif self.delivered is not None:
            if now.rate < 0:
                self.delivered -= now.charge
            self.peak_rate = max(self.peak_rate, abs(now.rate))
            low_v = bands.low_v - self.peak_rate * CHECKS.most_ohm_ah
            ran_down = self.peak_rate < CHECKS.light_rate and now.volts < low_v
            if self.delivered > CHECKS.sound_run_share:
                self.delivered, self.short_runs, self.fault = None, 0, None
            elif ran_down and self.delivered < CHECKS.short_run_share:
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

    def update(self, now: CheckInput, bands: VoltageBands) -> bool:
        if self.bad_fits:
            self.suspect_s += now.seconds
            self.run = self.run + now.charge if self.run * now.charge >= 0 else 0.0
            if abs(self.run) > CHECKS.short_run_share:
                self._clear()
        warm = now.temperature_c is None or now.temperature_c > CHECKS.warm_c
        mid_charge = (
            bands.low_v < now.volts < bands.high_v and bands.low_v < now.volts_before < bands.high_v
        )
        if warm and mid_charge:
            self._add_step(now.volts - now.volts_before, now.rate - now.rate_before)
        limit = bands.absurd_volts_a_c * self.sum_di_di
        if self.jumps >= CHECKS.jumps_per_fit:
            self._judge_fit(limit)
        return self.bad_fits > 0 or self.sum_dv_di > limit

    def mark_gap(self) -> None:
        self.run = 0.0

    def _add_step(self, jump_v: float, step: float) -> None:
        self.sum_di_di += step * step
        if jump_v:
            self.resolution_v = min(self.resolution_v, abs(jump_v))
            clear_v = abs(jump_v) - self.resolution_v
            self.sum_dv_di += math.copysign(clear_v, jump_v) * step
            self.jumps += clear_v > CHECKS.clear_jump_v

    def _judge_fit(self, limit: float) -> None:
        if self.sum_dv_di > limit:
            self.bad_fits += 1
        elif not self.fault or self.sum_dv_di < limit / 2:
            self._clear()
        self.jumps, self.sum_dv_di, self.sum_di_di = 0, 0.0, 0.0
        if self.bad_fits >= CHECKS.bad_fits_to_start and self.suspect_s > CHECKS.bad_fits_s:
            self.fault = sensor_fault(
                "the voltage jumps far more than so small a current can explain, so the current "
                "is scaled too low: check current_scale and rated_ah, and for a loose connection"
            )

    def _clear(self) -> None:
        self.bad_fits, self.suspect_s, self.run, self.fault = 0, 0.0, 0.0, None
