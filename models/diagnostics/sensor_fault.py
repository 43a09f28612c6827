"""Raises `sensor_fault` for readings that are stuck, reversed or wrongly scaled.

A fault lasts, so the watch looks at one sample in many until something seems wrong, and then at
every one. The count to the next look is saved, so any split of the samples gives the same findings.
"""

from collections.abc import Sequence

import msgspec
from msgspec import Struct, field

from models.battery import Battery
from models.cycles.reading import Reading
from models.diagnostics import sensor_checks as checks
from models.diagnostics.scale_check import ScaleCheck
from models.finding import Finding

# A prime, so that the looks do not fall in step with a pulsed load.
_STRIDE = 37
_LOOKS_AT_START = 300
_MISFITS_TO_START = 20
_MISFITS_AFTER_FITTING = 60
_LONGEST_STEP_S = 1000.0

_ENDED = Finding("sensor_fault", False, "the readings make sense again")


class _SensorFaultState(Struct):
    settings: str = ""
    active: bool = False
    skip: int = 0
    stride: int = 1
    looks: int = 0
    before: tuple[float, float, float] | None = None
    """Time, voltage and current of the last sample that was fed."""
    looked_s: float | None = None
    has_fitted: bool = False
    misfits: int = 0
    misfit: Finding | None = None
    direction: checks.Direction = field(default_factory=checks.Direction)
    stuck_voltage: checks.StuckVoltage = field(default_factory=checks.StuckVoltage)
    stuck_current: checks.StuckCurrent = field(default_factory=checks.StuckCurrent)
    cell_count: checks.CellCount = field(default_factory=checks.CellCount)
    too_high: checks.CurrentTooHigh = field(default_factory=checks.CurrentTooHigh)
    too_low: checks.CurrentTooLow = field(default_factory=checks.CurrentTooLow)
    resistance: checks.Resistance = field(default_factory=checks.Resistance)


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
        self._bands = checks.bands_of(battery)
        self._scale = ScaleCheck(battery)
        self._checks: tuple[checks.Check, ...] = (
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
            wary = self._look(samples[index], before)
            if (wary or state.active) and (finding := self._verdict()):
                findings.append((index, finding))
            state.looks += 1
            state.stride = 1 if wary or state.active or state.looks < _LOOKS_AT_START else _STRIDE
            index += state.stride
        state.skip = index - count
        if count:
            state.before = _essentials(samples[-1])
        return findings

    def mark_gap(self) -> None:
        self._state.before = self._state.looked_s = None

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def _look(self, sample: Reading, before: tuple[float, float, float] | None) -> bool:
        """Returns whether anything seems wrong."""
        state, battery = self._state, self._battery
        if misfit := self._scale.fault(sample):
            state.looked_s = None
            return self._count_misfit(sample, misfit)
        state.has_fitted = True
        if state.misfits:
            state.misfits = max(state.misfits - 3, 0)
            state.misfit = state.misfit if state.misfits else None

        time_s, looked_s = sample.time_s, state.looked_s
        state.looked_s = time_s
        if before is None or looked_s is None or _is_gap(time_s, before[0], looked_s, state.stride):
            for check in self._checks:
                check.forget()
            return state.stride == 1
        seconds, rate = time_s - looked_s, sample.current_a / battery.rated_ah
        look = checks.Look(
            sample.voltage_v / battery.cells,
            rate,
            before[1] / battery.cells,
            before[2] / battery.rated_ah,
            rate * seconds / 3600,
            seconds,
            sample.temperature_c,
            state.stride > 1,
        )
        wary, bands = state.misfits > 0, self._bands
        for check in self._checks:
            if check.look(look, bands):
                wary = True
                if check.fault or (check is state.direction and check.doubt > 5):
                    self._dismiss_after(check)
                    break
        return wary

    def _dismiss_after(self, cause: checks.Check) -> None:
        """A stuck or reversed reading would mislead the later checks into naming other causes."""
        for check in self._checks[self._checks.index(cause) + 1 :]:
            check.forget()
            if cause.fault and cause is not self._state.stuck_voltage:
                check.fault = None

    def _count_misfit(self, sample: Reading, misfit: Finding) -> bool:
        state = self._state
        if sample.voltage_v == 0 and state.has_fitted:
            # Loggers write 0 for a missing reading, which is a gap and no fault of scale.
            return False
        needed = _MISFITS_AFTER_FITTING if state.has_fitted else _MISFITS_TO_START
        state.misfits = min(state.misfits + 1, _MISFITS_AFTER_FITTING)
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
        if state.active and not fault and not state.misfits and state.looks >= _MISFITS_TO_START:
            state.active = False
            return _ENDED
        return None


def _essentials(sample: Reading) -> tuple[float, float, float]:
    return sample.time_s, sample.voltage_v, sample.current_a


def _is_gap(time_s: float, before_s: float, looked_s: float, stride: int) -> bool:
    """Whether more time has passed since the last look than its samples can account for."""
    step_s = time_s - before_s
    longest_s = 1.5 * stride * step_s + _LONGEST_STEP_S
    return not (0 <= step_s <= _LONGEST_STEP_S and 0 <= time_s - looked_s <= longest_s)
