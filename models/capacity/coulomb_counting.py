"""Known states of charge since the last gap, and what the charge between two of them says."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.capacity.current_calibration import LEAST_SWEEP, Count, CurrentCalibration, Sweep
from models.capacity.fusion import CapacityMeasurement, surest
from models.capacity.ocv import SocCurve, SocReadings
from models.capacity.trace import Trace
from models.cycles.episode import AFTER_GAP, EMPTY, FULL, REST_C_RATE

FixKind = Literal["full", "empty", "rested", "loaded"]

# All of these are shares of the capacity.
_BAND = 0.1
_MOVED = 0.03
_SAME_SOC = 0.02
_SHORTEST_SPAN = 0.15
_FULL_SD = 0.01
_EMPTY_SD = 0.015
_COUNT_SD = 0.001
_WORST_FIX_SD = 0.1
_WORST_LOOP_SD = 0.03
_WORST_REFINING_SD = 0.05
_WORST_SWEEP_SD = 0.06

_SHORTEST_LOOP_H = 1.0
_SPANS_WEIGHED = 6
# Of a curve's error, this much is the same at every visit, and the rest is noise.
_BIAS_SHARE = 0.85
_NOISE_SHARE = math.sqrt(1 - _BIAS_SHARE**2)


class SocAnchor(Struct, frozen=True):
    """A moment at which the state of charge was known, with the counters' readings then."""

    kind: FixKind
    soc: float
    sd: float
    elapsed_s: float
    net_ah: float
    out_ah: float
    doubt_ah2: float
    drawn_ah: float = 0.0
    """A cell still looks full after a little has been drawn from it."""

    @property
    def is_anchor(self) -> bool:
        return self.kind in ("full", "empty")

    def count_since(self, earlier: "SocAnchor") -> Count:
        net_ah = self.net_ah - earlier.net_ah
        return Count(
            (self.elapsed_s - earlier.elapsed_s) / 3600,
            net_ah + self.drawn_ah - earlier.drawn_ah,
            net_ah + self.out_ah - earlier.out_ah,
            self.doubt_ah2 - earlier.doubt_ah2,
        )


@dataclass
class CountResults:
    discharged: Count | None = None
    """From full to the empty at which the run ends."""
    charged: CapacityMeasurement | None = None
    """From empty to full."""
    voltage: CapacityMeasurement | None = None


class CoulombCounter:
    def __init__(
        self,
        battery: Battery,
        curve: SocCurve | None,
        sensor: CurrentCalibration,
        fixes: dict[str, SocAnchor],
    ) -> None:
        """`fixes` holds the last full, the last empty, and the last in each band of charge."""
        self._rated_ah = battery.rated_ah
        self._rest_a = REST_C_RATE * battery.rated_ah
        self._most_drawn_ah = (0.01 if battery.profile.has_plateau else 0.06) * battery.rated_ah
        self._curve, self._sensor, self._fixes = curve, sensor, fixes

    def enter(self, run: Trace, capacity_ah: float, cell_ohm: float | None) -> CountResults:
        """Take a stretch without a gap, which follows on from the last unless it is marked."""
        if run.marks[0] & AFTER_GAP:
            self._fixes.clear()
        readings = self._curve.read(run, cell_ohm) if self._curve else None
        fixes = [*self._anchors(run), *(_voltage_fixes(run, readings) if readings else ())]
        found, spans, before = CountResults(), [], self._fixes.copy()
        for fix in sorted(fixes, key=lambda fix: fix.elapsed_s):
            self._count(fix, found)
            spans += [(old, fix) for old in self._fixes.values() if _is_span(old, fix)]
            slot = fix.kind if fix.is_anchor else f"{fix.kind} {int(fix.soc / _BAND)}"
            self._fixes[slot] = fix
        # From last to last, so that each loop starts where the one before ended.
        loops = [
            (old, new) for slot, old in before.items() if _is_loop(old, new := self._fixes[slot])
        ]
        if loops:
            self._close_loop(*min(loops, key=lambda ends: _loop_sd(*ends)), capacity_ah)
        if not run.ends_empty:
            found.discharged = None
        # A rest adds nothing to the spans that ended where it began.
        if np.ptp(run.net_ah - self._sensor.offset_a * run.elapsed_s / 3600) > _MOVED * capacity_ah:
            found.voltage = self._weigh_spans(spans)
        if readings and "full" in self._fixes:
            self._calibrate(run, self._fixes["full"], readings, capacity_ah)
        if readings and found.discharged:
            self._refine(run, found.discharged, readings)
        return found

    def counted(self, count: Count) -> CapacityMeasurement | None:
        capacity_ah = abs(self._sensor.corrected_ah(count))
        if capacity_ah < 1e-3 * self._rated_ah:
            return None
        sensor_sd = math.sqrt(self._sensor.variance_ah2(count)) / capacity_ah
        return CapacityMeasurement("counted", capacity_ah, _COUNT_SD).sensed(sensor_sd)

    def _anchors(self, run: Trace) -> Iterator[SocAnchor]:
        """Every empty, and the end of every spell at full."""
        full = (run.marks & FULL) > 0
        last = self._fixes.get("full")
        amps = run.segments[1]
        for index in np.flatnonzero(run.marks & (FULL | EMPTY)).tolist():
            if run.marks[index] & EMPTY:
                last = None
                yield _fix(run, index, "empty", 0.0, _EMPTY_SD)
                continue
            drawn_ah = 0.0
            if last and run.out_ah[index] - last.out_ah < self._most_drawn_ah:
                resting = index and full[index - 1] and abs(amps[index - 1]) < self._rest_a
                drawn_ah = last.drawn_ah + (0.0 if resting else last.net_ah - run.net_ah[index])
                drawn_ah = min(max(float(drawn_ah), 0.0), self._most_drawn_ah)
            last = _fix(run, index, "full", 1.0, _FULL_SD, drawn_ah)
            if index + 1 == len(run) or not full[index + 1]:
                yield last

    def _close_loop(self, before: SocAnchor, fix: SocAnchor, capacity_ah: float) -> None:
        moved_ah, sd_ah = (fix.soc - before.soc) * capacity_ah, _loop_sd(before, fix) * capacity_ah
        self._sensor.close_loop(fix.count_since(before), moved_ah, sd_ah**2)

    def _count(self, fix: SocAnchor, found: CountResults) -> None:
        full, empty = self._fixes.get("full"), self._fixes.get("empty")
        was_full = full and (not empty or full.elapsed_s > empty.elapsed_s)
        if fix.kind == "empty":
            count = fix.count_since(full) if full and was_full else None
            found.discharged = count if count and self._sensor.corrected_ah(count) < 0 else None
        elif fix.kind == "full" and empty and not was_full:
            count = fix.count_since(empty)
            if count.net_ah > 0 and (evidence := self.counted(count)):
                found.charged = evidence.scaled(1.0, _FULL_SD).over(empty.elapsed_s, fix.elapsed_s)

    def _weigh_spans(self, spans: list[tuple[SocAnchor, SocAnchor]]) -> CapacityMeasurement | None:
        spans.sort(key=lambda ends: _span_sd(*ends))
        if spans and _span_sd(*spans[0]) < _WORST_SWEEP_SD:
            first, second = spans[0]
            count, moved = second.count_since(first), abs(second.soc - first.soc)
            hours, net_ah, in_ah = (each / moved for each in count[:3])
            sd_ah = _span_sd(first, second) * abs(net_ah)
            self._sensor.add_sweep(Sweep(hours, net_ah, in_ah, sd_ah, second.elapsed_s))
        weighed = [each for ends in spans[:_SPANS_WEIGHED] if (each := self._weigh(*ends))]
        return surest(weighed) if weighed else None

    def _weigh(self, first: SocAnchor, second: SocAnchor) -> CapacityMeasurement | None:
        count, moved = second.count_since(first), second.soc - first.soc
        moved_ah = self._sensor.corrected_ah(count)
        if moved_ah / moved < LEAST_SWEEP * self._rated_ah:
            return None
        sd = _span_sd(first, second)
        evidence = CapacityMeasurement(
            "voltage", moved_ah / moved, _NOISE_SHARE * sd, _BIAS_SHARE * sd
        )
        sensor_sd = math.sqrt(self._sensor.variance_ah2(count)) / abs(moved_ah)
        return evidence.sensed(sensor_sd).over(first.elapsed_s, second.elapsed_s)

    def _calibrate(
        self, run: Trace, full: SocAnchor, readings: SocReadings, capacity_ah: float
    ) -> None:
        """Counting down from full gives a rough state of charge, which is enough on a plateau."""
        hours = (run.elapsed_s - full.elapsed_s) / 3600
        soc = 1 + (run.net_ah - full.net_ah - self._sensor.offset_a * hours) / capacity_ah
        if self._curve:
            self._curve.calibrate(readings, np.where((hours > 0) & (hours < 24), soc, np.nan))

    def _refine(self, run: Trace, discharged: Count, readings: SocReadings) -> None:
        """Counting back from empty gives the true state of charge at every reading on the way."""
        evidence = self.counted(discharged)
        if self._curve is None or evidence is None or evidence.sd > _WORST_REFINING_SD:
            return
        if not 0.5 < evidence.capacity_ah / self._rated_ah < 2:
            return
        hours = (run.elapsed_s[-1] - run.elapsed_s) / 3600
        left_ah = run.net_ah - run.net_ah[-1] + self._sensor.offset_a * hours
        good = (hours <= discharged.hours) & (readings.sd < _WORST_FIX_SD) & (run.marks == 0)
        true_soc = left_ah[good] / evidence.capacity_ah
        sd = np.hypot(readings.sd[good], evidence.sd)
        self._curve.refine(readings.shipped[good], true_soc, sd)


def _voltage_fixes(run: Trace, readings: SocReadings) -> Iterator[SocAnchor]:
    """The best reading in each band, on the way up and on the way down."""
    soc, sd = readings.soc, readings.sd
    usable = (sd < _WORST_FIX_SD) & (run.marks & (FULL | EMPTY) == 0) & (soc > 0) & (soc < 1)
    falling = np.arange(len(run)) > run.net_ah.argmax()
    groups = np.where(usable, (soc / _BAND).astype(int) * 2 + falling, -1)
    for group in set(groups[usable].tolist()):
        index = int(np.where(groups == group, sd, np.inf).argmin())
        kind: FixKind = "rested" if readings.rested[index] else "loaded"
        yield _fix(run, index, kind, float(soc[index]), float(sd[index]))


def _fix(
    run: Trace, index: int, kind: FixKind, soc: float, sd: float, drawn_ah: float = 0
) -> SocAnchor:
    counters = (run.elapsed_s, run.net_ah, run.out_ah, run.doubt_ah2)
    elapsed_s, net_ah, out_ah, doubt_ah2 = (float(column[index]) for column in counters)
    return SocAnchor(kind, soc, sd, elapsed_s, net_ah, out_ah, doubt_ah2, float(drawn_ah))


def _is_span(first: SocAnchor, second: SocAnchor) -> bool:
    by_voltage = not (first.is_anchor and second.is_anchor)
    return by_voltage and abs(second.soc - first.soc) >= _SHORTEST_SPAN


def _span_sd(first: SocAnchor, second: SocAnchor) -> float:
    return math.hypot(first.sd, second.sd) / abs(second.soc - first.soc)


def _is_loop(before: SocAnchor, fix: SocAnchor) -> bool:
    """Under load a voltage errs by the direction it came from, which would pass for an offset."""
    apart = fix.elapsed_s - before.elapsed_s >= _SHORTEST_LOOP_H * 3600
    alike = abs(fix.soc - before.soc) <= _SAME_SOC
    return (
        apart
        and alike
        and fix.kind in ("full", "rested")
        and _loop_sd(before, fix) < _WORST_LOOP_SD
    )


def _loop_sd(before: SocAnchor, fix: SocAnchor) -> float:
    """The curve's bias is nearly the same at both ends, and so cancels."""
    noise_sd = _NOISE_SHARE * math.hypot(before.sd, fix.sd)
    return math.hypot(noise_sd, 0.6 * (fix.soc - before.soc))
