"""Gathers episodes, and cuts them into the discharge that has closed and the charge before it."""

from dataclasses import dataclass, replace

import numpy as np

from models.battery import Battery
from models.capacity.trace import Trace, last_charge, last_discharge
from models.cycles.empty import EmptyLimits
from models.cycles.episode import AFTER_GAP, EMPTY, REST_C_RATE, Points

MOST_POINTS = 600
"""Bounds the saved state of a battery whose discharge never closes."""
_CONFIRMED_WITHIN_S = 360.0
"""How long before it was confirmed a discharge may have ended."""


@dataclass(frozen=True, eq=False)
class CycleSegment:
    """The use since the discharge before."""

    runs: list[Trace]
    """The stretches between gaps."""
    charge: Trace | None
    discharge: Trace | None
    sprang_back: bool | None
    """Whether the cell recovered far after the empty before, if that was seen."""


class CycleSegmenter:
    def __init__(self, battery: Battery, trace: Trace) -> None:
        self.trace = trace
        self._rest_a = REST_C_RATE * battery.rated_ah
        self._sprung_back_v = EmptyLimits(battery).recovered_v

    def add(self, points: Points) -> Trace:
        """Gives the new points, led by the one before them."""
        self.trace = self.trace.extended(points)
        new = self.trace[-len(points.marks) - 1 :]
        if len(self.trace) > MOST_POINTS:
            self.trace = self.trace.thinned()
        if len(self.trace) > MOST_POINTS:
            self.trace = self.trace[-MOST_POINTS:]
            self.trace.marks[0] |= AFTER_GAP
        return new

    def cut(self, *, discharged: bool) -> CycleSegment:
        """Hand over all up to the end of the discharge, or all there is if none has closed."""
        runs = self.trace.runs()
        sprang_back = self._sprang_back(runs[0])
        discharge, end = None, len(runs[-1]) - 1
        if discharged:
            if runs[-1].ends_empty:
                end = self._emptied_at(runs[-1])
                runs[-1].marks[-1] &= ~EMPTY
                runs[-1].marks[end] |= EMPTY
            start, end = last_discharge(runs[-1][: end + 1], self._rest_a)
            discharge = runs[-1][start : end + 1] if end > start else None
        rest, runs[-1] = runs[-1][end:], runs[-1][: end + 1]
        # The point at which they meet belongs to both, but a gap before it to the earlier alone.
        self.trace = replace(rest, marks=rest.marks & ~AFTER_GAP)
        charge = max((last_charge(run, self._rest_a) for run in runs), key=lambda leg: leg.moved_ah)
        return CycleSegment(runs, charge if charge.moved_ah > 0 else None, discharge, sprang_back)

    def _emptied_at(self, run: Trace) -> int:
        """A stop just above empty is confirmed a minute later, when a charge may have begun."""
        recent = run.elapsed_s[-1] - run.elapsed_s <= _CONFIRMED_WITHIN_S
        loaded = np.flatnonzero(recent & (run.current_a < -self._rest_a))
        if not loaded.size:
            return len(run) - 1
        # The interval in which the load stopped holds some of its charge.
        last = int(loaded[-1])
        return last + int(run.net_ah[last : last + 2].argmin())

    def _sprang_back(self, run: Trace) -> bool | None:
        if not run.marks[0] & EMPTY:
            return None
        uncharged = np.maximum.accumulate(run.current_a) <= self._rest_a
        return bool(run.voltage_v[uncharged].max(initial=0.0) > self._sprung_back_v)
