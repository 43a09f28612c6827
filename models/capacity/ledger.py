"""Known states of charge since the last gap, and what the charge between two of them says."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.capacity.curve import SocCurve
from models.capacity.evidence import Evidence
from models.capacity.sensor import Count, Sensor
from models.capacity.trace import Trace, Vector
from models.health.episode import AFTER_GAP, EMPTY, FULL, REST_C_RATE

_BANDS = 10
_WORST_FIX_SD = 0.1
_WORST_LOOP_SD = 0.03
_SHORTEST_SPAN = 0.15
_SHORTEST_LOOP_H = 1.0
_FULL_SD = 0.01
_EMPTY_SD = 0.015
_COUNT_SD = 0.001
_BIAS_SHARE = 0.85
_WORST_REFINING_SD = 0.05


class Fix(Struct, frozen=True):
    """A moment at which the state of charge was known, with the counters' readings then."""

    kind: Literal["full", "empty", "voltage"]
    soc: float
    sd: float
    elapsed_s: float
    net_ah: float
    out_ah: float
    doubt_ah2: float
    drawn_ah: float = 0.0
    """A cell still looks full after a little has been drawn from it."""

    def count_since(self, earlier: "Fix") -> Count:
        net_ah = self.net_ah - earlier.net_ah
        return Count(
            (self.elapsed_s - earlier.elapsed_s) / 3600,
            net_ah + self.drawn_ah - earlier.drawn_ah,
            net_ah + self.out_ah - earlier.out_ah,
            self.doubt_ah2 - earlier.doubt_ah2,
        )


@dataclass
class Findings:
    discharged: Count | None = None
    """From full to the empty at which the run ends."""
    charged: Evidence | None = None
    """From empty to full."""
    voltage: Evidence | None = None
    spans: list[tuple[Fix, Fix]] = field(default_factory=list)


class Ledger:
    def __init__(
        self, battery: Battery, curve: SocCurve | None, sensor: Sensor, fixes: dict[str, Fix]
    ) -> None:
        """`fixes` holds the last full, the last empty, and one for each band of charge."""
        self._rated_ah = battery.rated_ah
        self._most_drawn_ah = (0.01 if battery.chemistry == "lfp" else 0.06) * battery.rated_ah
        self._curve, self._sensor, self._fixes = curve, sensor, fixes

    def enter(self, run: Trace, capacity_ah: float, cell_ohm: float | None) -> Findings:
        """Take a stretch without a gap, which follows on from the last unless it is marked."""
        if run.marks[0] & AFTER_GAP:
            self._fixes.clear()
        found = Findings()
        readings = self._curve.read(run, cell_ohm) if self._curve else None
        fixes = [
            *self._anchors(run),
            *(self._voltage_fixes(run, *readings[1:]) if readings else ()),
        ]
        looped = False
        for fix in sorted(fixes, key=lambda fix: fix.elapsed_s):
            slot = fix.kind if fix.kind != "voltage" else str(int(fix.soc * _BANDS))
            before = self._fixes.get(slot)
            if before and (fix.kind == "full" or not looped):
                looped |= self._close_loop(before, fix, capacity_ah)
            self._count(fix, found)
            found.spans += [
                (old, fix)
                for old in self._fixes.values()
                if "voltage" in (old.kind, fix.kind) and abs(fix.soc - old.soc) >= _SHORTEST_SPAN
            ]
            self._fixes[slot] = fix
        if not run.ends_empty:
            found.discharged = None
        spans = [(evidence, span) for span in found.spans if (evidence := self._weigh(*span))]
        if spans:
            found.voltage = min(spans, key=lambda weighed: weighed[0].sd)[0]
        if readings and found.discharged:
            self._refine(run, found.discharged, readings[0], readings[2])
        return found

    def counted(self, count: Count) -> Evidence | None:
        capacity_ah = abs(self._sensor.corrected_ah(count))
        if capacity_ah < 1e-3 * self._rated_ah:
            return None
        sensor_sd = math.sqrt(self._sensor.variance_ah2(count)) / capacity_ah
        return Evidence(
            "counted", capacity_ah, math.hypot(_COUNT_SD, sensor_sd / 2), sensor_sd * 0.87
        )

    def _anchors(self, run: Trace) -> Iterator[Fix]:
        """Every empty, and the end of every spell at full."""
        full = (run.marks & FULL) > 0
        last = self._fixes.get("full")
        amps = run.segments()[1]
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

    @property
    def _rest_a(self) -> float:
        return REST_C_RATE * self._rated_ah

    def _voltage_fixes(self, run: Trace, soc: Vector, sd: Vector) -> Iterator[Fix]:
        """The best reading in each band, on the way up and on the way down."""
        usable = (sd < _WORST_FIX_SD) & (run.marks & (FULL | EMPTY) == 0) & (soc > 0) & (soc < 1)
        falling = np.arange(len(run)) > run.net_ah.argmax()
        groups = np.where(usable, (soc * _BANDS).astype(int) * 2 + falling, -1)
        for group in np.unique(groups[usable]).tolist():
            index = int(np.where(groups == group, sd, np.inf).argmin())
            yield _fix(run, index, "voltage", float(soc[index]), float(sd[index]))

    def _close_loop(self, before: Fix, fix: Fix, capacity_ah: float) -> bool:
        count = fix.count_since(before)
        if fix.kind == "empty" or count.hours < _SHORTEST_LOOP_H:
            return False
        if max(before.sd, fix.sd) > _WORST_LOOP_SD:
            return False
        moved = fix.soc - before.soc
        variance = before.sd**2 + fix.sd**2 + (0.3 * moved) ** 2
        self._sensor.close_loop(count, moved * capacity_ah, variance * capacity_ah**2)
        return True

    def _count(self, fix: Fix, found: Findings) -> None:
        full, empty = self._fixes.get("full"), self._fixes.get("empty")
        was_full = full and (not empty or full.elapsed_s > empty.elapsed_s)
        if fix.kind == "empty":
            found.discharged = fix.count_since(full) if full and was_full else None
        elif fix.kind == "full" and empty and not was_full:
            count = fix.count_since(empty)
            evidence = self.counted(count) if count.net_ah > 0 else None
            if evidence:
                noise_sd = math.hypot(evidence.noise_sd, _FULL_SD, _EMPTY_SD)
                found.charged = Evidence(
                    "counted", evidence.capacity_ah, noise_sd, evidence.bias_sd
                )

    def _weigh(self, first: Fix, second: Fix) -> Evidence | None:
        count, moved = second.count_since(first), second.soc - first.soc
        moved_ah = self._sensor.corrected_ah(count)
        if moved_ah / moved < 0.05 * self._rated_ah:
            return None
        curve_sd = math.hypot(first.sd, second.sd) / abs(moved)
        sensor_sd = math.sqrt(self._sensor.variance_ah2(count)) / abs(moved_ah)
        noise_sd = math.hypot(math.sqrt(1 - _BIAS_SHARE**2) * curve_sd, sensor_sd)
        return Evidence("voltage", moved_ah / moved, noise_sd, _BIAS_SHARE * curve_sd)

    def _refine(self, run: Trace, discharged: Count, shipped: Vector, sd: Vector) -> None:
        """Counting back from empty gives the true state of charge at every reading on the way."""
        evidence = self.counted(discharged)
        if self._curve is None or evidence is None or evidence.sd > _WORST_REFINING_SD:
            return
        if not 0.5 < evidence.capacity_ah / self._rated_ah < 2:
            return
        hours = (run.elapsed_s[-1] - run.elapsed_s) / 3600
        left_ah = run.net_ah - run.net_ah[-1] + self._sensor.offset_a * hours
        good = (hours <= discharged.hours) & (sd < _WORST_FIX_SD) & (run.marks == 0)
        true_soc = left_ah[good] / evidence.capacity_ah
        self._curve.refine(shipped[good], true_soc, np.hypot(sd[good], evidence.sd))


def _fix(
    run: Trace,
    index: int,
    kind: Literal["full", "empty", "voltage"],
    soc: float,
    sd: float,
    drawn_ah: float = 0.0,
) -> Fix:
    counters = (run.elapsed_s, run.net_ah, run.out_ah, run.doubt_ah2)
    elapsed_s, net_ah, out_ah, doubt_ah2 = (float(column[index]) for column in counters)
    return Fix(kind, soc, sd, elapsed_s, net_ah, out_ah, doubt_ah2, drawn_ah)
