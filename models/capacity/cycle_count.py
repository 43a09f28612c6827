"""Counts equivalent full cycles: the charge drawn, over the capacity at the time."""

from msgspec import Struct

from models.battery import Battery
from models.capacity.cell_model import count_rows
from models.capacity.coulomb_counting import Count, FullToEmpty
from models.capacity.parameters import FILTER, REPORT
from models.capacity.segments import CycleSegment
from models.capacity.soc_filter import SocFilter
from models.capacity.trace import Trace, diffs
from models.cycles.parameters import TRACKER


class CycleCount(Struct):
    total: float = 0.0
    at_full: float = 0.0
    at_empty: float | None = None
    """When a count from full last ended at empty."""

    @property
    def just_emptied(self) -> bool:
        """Nothing has been drawn since."""
        return self.total == self.at_empty

    def add(
        self, segment: CycleSegment, since_full: FullToEmpty, battery: Battery, known: SocFilter
    ) -> Count | None:
        """Moves `since_full` on too. Gives its count, if the segment ends empty and it has one."""
        before = self.total
        for run in segment.runs:
            full = since_full.follow(run, battery)
            if full is not None:
                self.at_full = self.total + _cycles_in(run[: full + 1], battery, known)
            self.total += _cycles_in(run, battery, known)
        count = since_full.count
        if not (count and segment.discharge and segment.discharge.ends_empty):
            return None
        if count.in_ah <= -REPORT.largest_recharge * count.net_ah:
            self.total = max(before, self.at_full + 1)
        self.at_empty = self.total
        return count


def _cycles_in(run: Trace, battery: Battery, known: SocFilter) -> float:
    """Less a sensor's drift at rest, a tester's pulses, and the dregs drawn below empty."""
    if len(run) < 2:
        return 0.0
    drawn_ah = count_rows(run) @ known.mean - diffs(run.net_ah)
    idle_ah = FILTER.offset_c_rate * battery.rated_ah * diffs(run.elapsed_s) / 3600
    used = (drawn_ah > idle_ah) & (run.segments[0] > battery.empty_v)
    cycles = float(drawn_ah @ used) / known.capacity_ah
    return cycles if cycles >= TRACKER.point_share else 0.0
