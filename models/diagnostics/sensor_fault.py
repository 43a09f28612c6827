"""Raises `sensor_fault` for readings that are stuck, reversed or wrongly scaled.

A fault lasts, so the detector checks one sample in many until a check is suspicious, and then every
one. A sample that fails `ScaleCheck` is a misfit, and enough of them are a fault. The others go
through `sensor_checks` in order, and the first check with a fault names the cause. The alarm ends
when no fault is left.

The count to the next check is saved, so any split of the samples gives the same findings.
"""

from collections.abc import Sequence

import msgspec
from msgspec import Struct, field

from models.battery import Battery
from models.cycles.reading import Reading
from models.diagnostics.scale_check import ScaleCheck
from models.diagnostics.sensor_checks.check import CheckInput, SensorCheck
from models.diagnostics.sensor_checks.parameters import CHECKS
from models.diagnostics.sensor_checks.reversed_current import ReversedCurrentCheck
from models.diagnostics.sensor_checks.stuck import StuckCurrentCheck, StuckVoltageCheck
from models.diagnostics.sensor_checks.wrong_scale import (
    CellCountCheck,
    HighCurrentCheck,
    LowCurrentCheck,
    ResistanceCheck,
)
from models.finding import Finding

_ENDED = Finding("sensor_fault", False, "the readings make sense again")


class _SensorFaultState(Struct, gc=False):
    settings: str = ""
    active: bool = False
    skip: int = 0
    stride: int = 1
    checked: int = field(default=0, name="looks")
    before: tuple[float, float, float] | None = None
    """Time, voltage and current of the last sample that was fed."""
    checked_s: float | None = field(default=None, name="looked_s")
    has_fitted: bool = False
    misfits: int = 0
    misfit: Finding | None = None
    direction: ReversedCurrentCheck = field(default_factory=ReversedCurrentCheck)
    stuck_voltage: StuckVoltageCheck = field(default_factory=StuckVoltageCheck)
    stuck_current: StuckCurrentCheck = field(default_factory=StuckCurrentCheck)
    cell_count: CellCountCheck = field(default_factory=CellCountCheck)
    too_high: HighCurrentCheck = field(default_factory=HighCurrentCheck)
    too_low: LowCurrentCheck = field(default_factory=LowCurrentCheck)
    resistance: ResistanceCheck = field(default_factory=ResistanceCheck)


class SensorFaultDetector:
    """Feed it raw samples, the implausible ones too."""

    def __init__(self, battery: Battery, saved: bytes | None = None) -> None:
        settings = f"{battery.cells} {battery.chemistry} {battery.rated_ah}"
        state = (
            msgspec.msgpack.decode(saved, type=_SensorFaultState) if saved else _SensorFaultState()
        )
        if state.settings != settings:
            # Evidence against the old settings says nothing about the new ones.
            state = _SensorFaultState(settings=settings, active=state.active)
        self._state = state
        self._battery = battery
        self._bands = battery.profile.bands
        self._scale = ScaleCheck(battery)
        self._checks: tuple[SensorCheck, ...] = (
            state.stuck_voltage,
            state.stuck_current,
            state.direction,
            state.cell_count,
            state.too_high,
            state.too_low,
            state.resistance,
        )

    def feed(self, samples: Sequence[Reading]) -> list[tuple[int, Finding]]:
        """Each start or end of the alarm, with the index of the sample that showed it."""
        state = self._state
        findings = []
        index, count = state.skip, len(samples)
        while index < count:
            before = _essentials(samples[index - 1]) if index else state.before
            suspicious = self._check(samples[index], before)
            if (suspicious or state.active) and (finding := self._verdict()):
                findings.append((index, finding))
            state.checked += 1
            starting = state.checked < CHECKS.unskipped_samples
            state.stride = 1 if suspicious or state.active or starting else CHECKS.stride
            index += state.stride
        state.skip = index - count
        if count:
            state.before = _essentials(samples[-1])
        return findings

    def mark_gap(self) -> None:
        self._state.before = self._state.checked_s = None

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def _check(self, sample: Reading, before: tuple[float, float, float] | None) -> bool:
        """Returns whether anything seems wrong."""
        state, battery = self._state, self._battery
        if misfit := self._scale.fault(sample):
            state.checked_s = None
            return self._count_misfit(sample, misfit)
        state.has_fitted = True
        # A wrong chemistry fits the wide limits for part of each cycle, but not the working range.
        if state.misfits and sample.voltage_v <= self._bands.top_v * battery.cells:
            state.misfits = max(state.misfits - 3, 0)
            state.misfit = state.misfit if state.misfits else None

        time_s, checked_s = sample.time_s, state.checked_s
        state.checked_s = time_s
        if before is None or checked_s is None or self._is_gap(time_s, before[0], checked_s):
            for check in self._checks:
                check.mark_gap()
            return state.stride == 1
        seconds, rate = time_s - checked_s, sample.current_a / battery.rated_ah
        now = CheckInput(
            sample.voltage_v / battery.cells,
            rate,
            before[1] / battery.cells,
            before[2] / battery.rated_ah,
            rate * seconds / 3600,
            seconds,
            sample.temperature_c,
            state.stride > 1,
        )
        suspicious, bands = state.misfits > 0, self._bands
        for check in self._checks:
            if check.update(now, bands):
                suspicious = True
                doubtful_sign = check is state.direction and check.score > CHECKS.misleading_score
                if check.fault or doubtful_sign:
                    self._dismiss_after(check)
                    break
        return suspicious

    def _is_gap(self, time_s: float, before_s: float, checked_s: float) -> bool:
        """Whether more time has passed since the last check than its samples can account for."""
        step_s, longest_step_s = time_s - before_s, CHECKS.longest_step_s
        longest_s = 1.5 * self._state.stride * step_s + longest_step_s
        return not (0 <= step_s <= longest_step_s and 0 <= time_s - checked_s <= longest_s)

    def _dismiss_after(self, cause: SensorCheck) -> None:
        """A stuck or reversed reading would mislead the later checks into naming other causes."""
        for check in self._checks[self._checks.index(cause) + 1 :]:
            check.mark_gap()
            if cause.fault and cause is not self._state.stuck_voltage:
                check.fault = None

    def _count_misfit(self, sample: Reading, misfit: Finding) -> bool:
        state = self._state
        if sample.voltage_v == 0 and state.has_fitted:
            # Loggers write 0 for a missing reading, which is a gap and no fault of scale.
            return False
        needed = CHECKS.misfits_after_fitting if state.has_fitted else CHECKS.misfits_to_start
        state.misfits = min(state.misfits + 1, CHECKS.misfits_after_fitting)
        if state.misfits >= needed:
            state.misfit = misfit
            if misfit.unit == "A":
                # A current on the wrong scale fits again at every pause.
                state.too_high.start(misfit)
        return True

    def _verdict(self) -> Finding | None:
        state = self._state
        faults = (state.misfit, *(check.fault for check in self._checks))
        fault = next(filter(None, faults), None)
        if fault and not state.active:
            state.active = True
            return fault
        settled = not state.misfits and state.checked >= CHECKS.misfits_to_start
        if state.active and not fault and settled:
            state.active = False
            return _ENDED
        return None


def _essentials(sample: Reading) -> tuple[float, float, float]:
    return sample.time_s, sample.voltage_v, sample.current_a
