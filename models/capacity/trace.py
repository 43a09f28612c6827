"""The points of several episodes as arrays, and the charges and discharges among them."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.cycles.episode import AFTER_GAP, EMPTY, FULL, Points

Vector = NDArray[np.float64]


def diffs(values: Vector) -> Vector:
    """As `np.diff`, which on arrays this short spends most of its time on its arguments."""
    return values[1:] - values[:-1]


@dataclass(eq=False)
class Trace:
    """Columns of shape (points,), as in `Points`. All can be thinned by leaving points out."""

    elapsed_s: Vector
    net_ah: Vector
    out_ah: Vector
    doubt_ah2: Vector
    voltage_v: Vector
    volt_seconds: Vector
    """The running integral of the voltage."""
    current_a: Vector
    temperature_c: Vector
    """NaN where it is not known."""
    marks: NDArray[np.int64]
    gap_s: Vector
    zero_s: Vector
    bms_soc_pct: Vector
    """NaN where it is not known."""

    @classmethod
    def blank(cls) -> "Trace":
        columns: list[Any] = [np.empty(0, np.int64 if n == "marks" else float) for n in _COLUMNS]
        return cls(*columns)

    def columns(self) -> dict[str, Vector]:
        return dict(zip(_COLUMNS, _arrays_of(self), strict=True))

    def __len__(self) -> int:
        return len(self.marks)

    def __getitem__(self, which: slice | NDArray[np.bool_]) -> "Trace":
        return Trace(*[column[which] for column in _arrays_of(self)])

    def extended(self, points: Points) -> "Trace":
        if not points.marks:
            return self
        since_s, integral = (self.elapsed_s[-1], self.volt_seconds[-1]) if len(self) else (0, 0)
        spans_s = diffs(np.array([since_s, *points.elapsed_s]))
        added = {name: getattr(points, name, None) for name in _COLUMNS}
        added["volt_seconds"] = integral + (spans_s * points.mean_v).cumsum()
        pairs = zip(_arrays_of(self), added.values(), strict=True)
        return Trace(*[np.concatenate((old, np.array(new, old.dtype))) for old, new in pairs])

    def thinned(self) -> "Trace":
        """About half the points, keeping the ends, the extremes and every change of mark."""
        keep = np.arange(len(self)) % 2 == 0
        changes = np.diff(self.marks) != 0
        keep[1:] |= changes | (self.marks[1:] >= AFTER_GAP)
        keep[:-1] |= changes
        keep[[-1, int(self.net_ah.argmax()), int(self.net_ah.argmin())]] = True
        return self[keep]

    def runs(self) -> list["Trace"]:
        """The stretches between gaps."""
        starts = {0, len(self), *(self.marks & AFTER_GAP).nonzero()[0].tolist()}
        return [self[start:stop] for start, stop in pairwise(sorted(starts))]

    @cached_property
    def segments(self) -> tuple[Vector, Vector]:
        """Mean voltage and current from each point to the next: shape (points - 1,)."""
        spans_s = diffs(self.elapsed_s)
        lasted = spans_s > 1e-3
        spans_s[~lasted] = 1.0
        volts = np.where(lasted, diffs(self.volt_seconds) / spans_s, self.voltage_v[1:])
        return volts, np.where(lasted, diffs(self.net_ah) * 3600 / spans_s, self.current_a[1:])

    @cached_property
    def clock_s(self) -> Vector:
        """Time with the gaps in it."""
        return self.elapsed_s + self.gap_s

    @property
    def starts_full(self) -> bool:
        return bool(self.marks[0] & FULL)

    @property
    def ends_empty(self) -> bool:
        return bool(self.marks[-1] & EMPTY)

    @property
    def moved_ah(self) -> float:
        """As the sensor reads it; positive for a charge."""
        return float(self.net_ah[-1] - self.net_ah[0])

    def mean_load_a(self) -> float:
        """The current at which the charge moved, so that rests do not dilute it."""
        weights = np.maximum(diffs(self.net_ah) * np.sign(self.moved_ah), 1e-12)
        return float(np.abs(self.segments[1]) @ weights / weights.sum())

    def coldest_c(self) -> float | None:
        """Nearer the surroundings than the mean is, which an ageing cell's own heat raises."""
        known = self.temperature_c[~np.isnan(self.temperature_c)]
        return float(np.sort(known)[len(known) // 20]) if len(known) else None


_COLUMNS = tuple(column.name for column in fields(Trace))
_arrays_of = attrgetter(*_COLUMNS)


def last_discharge(run: Trace, rest_a: float) -> tuple[int, int]:
    """The first and last point of the deepest fall in the run, less the rests at either end."""
    worked = worked_ah(run, rest_a)
    depth_ah = np.maximum.accumulate(worked) - worked
    last = len(run) - 1 if run.ends_empty else int(depth_ah.argmax())
    before_ah = worked[last::-1]
    return last - int(before_ah.argmax()), last


def last_charge(run: Trace, rest_a: float) -> Trace:
    """The highest rise in the run."""
    worked = worked_ah(run, rest_a)
    last = int((worked - np.minimum.accumulate(worked)).argmax())
    return run[last - int(worked[last::-1].argmin()) : last + 1]


def worked_ah(run: Trace, rest_a: float) -> Vector:
    """The count with the sensor's drift at rest left out, unless that is all there is."""
    moved_ah, worked = diffs(run.net_ah), np.zeros(len(run))
    working = abs(run.segments[1]) > rest_a
    if abs(moved_ah) @ working > abs(moved_ah) @ ~working:
        moved_ah *= working
    moved_ah.cumsum(out=worked[1:])
    return worked
