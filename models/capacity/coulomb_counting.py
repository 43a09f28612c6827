"""Coulomb counting from full to empty, the one direct measurement of capacity."""

import math

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from models.battery import Battery
from models.capacity import states
from models.capacity.cell_model import count_rows
from models.capacity.measurement import CapacityMeasurement
from models.capacity.ocv import OcvTable
from models.capacity.soc_filter import SocFilter
from models.capacity.trace import Trace, Vector, worked_ah
from models.cycles.episode import AFTER_GAP, EMPTY, FULL, REST_C_RATE


class CountParameters(Struct, frozen=True):
    """Shares are of the capacity."""

    count_sd: float = 0.001
    """Where exactly the discharge began and ended."""
    still_full_share: float = 0.06
    """A cell under a light load still looks full after this much has been drawn."""
    least_correction: float = 0.01
    """A smaller correction for the sensor is mostly left out, since most sensors are sound."""
    same_top_v: float = 0.015
    """A charger's tolerance, and again what a full cell relaxes by."""
    overcharged_v: float = 0.06
    """One charge this far above the usual top is a fault, and what it stored is not capacity."""
    end_sd: float = 0.25
    """Of the charge that the OCV curve supplies for a missing end."""


COUNT = CountParameters()


class Count(Struct):
    """What the sensor read over a stretch without a gap."""

    net_ah: float = 0.0
    in_ah: float = 0.0
    hours: float = 0.0
    zero_hours: float = 0.0
    variance: float = 0.0

    def add(self, trace: Trace) -> None:
        sums = count_rows(trace).sum(axis=0)
        self.net_ah += trace.moved_ah
        self.in_ah += float(sums[states.IMBALANCE])
        self.hours += float(sums[states.OFFSET])
        self.zero_hours += float(sums[states.DEAD_BAND])
        self.variance += float(trace.doubt_ah2[-1] - trace.doubt_ah2[0])

    @classmethod
    def over(cls, trace: Trace) -> "Count":
        count = cls()
        count.add(trace)
        return count

    def corrected(
        self, known: SocFilter, least: float = COUNT.least_correction
    ) -> tuple[float, float]:
        """The true charge and its sd, in Ah. `least` is as `least_correction`."""
        row: Vector = np.zeros(states.SIZE)
        row[[states.OFFSET, states.DEAD_BAND]] = self.hours, self.zero_hours
        row[states.IMBALANCE] = self.in_ah
        error_ah, variance = float(row @ known.mean), max(float(row @ known.covariance @ row), 0.0)
        doubt = variance + (least * self.net_ah) ** 2 + 1e-18
        taken_ah = error_ah**3 / (error_ah**2 + doubt)
        left = (error_ah - taken_ah) ** 2 + variance + max(self.variance, 0.0)
        return self.net_ah - taken_ah, math.sqrt(left)


class FullToEmpty(Struct):
    """The count since the battery was last full. A gap ends it, and leaves it to the filter."""

    count: Count | None = None
    is_full: bool = False
    top_v: float = 0.0
    """The highest voltage at that full."""
    judged_top_v: float = 0.0
    """The same at the full before."""

    def follow(self, run: Trace, battery: Battery) -> int | None:
        """Take a stretch without a gap. Gives the point at which a new count starts, if any."""
        if run.marks[0] & (AFTER_GAP | EMPTY):
            self.count = None
        was_full, self.is_full = self.is_full, bool(run.marks[-1] & FULL)
        rest_a, spell = REST_C_RATE * battery.rated_ah, _last_spell_at_full(run, battery)
        start = int(spell[worked_ah(run, rest_a)[spell].argmax()]) if spell.size else None
        if start is None or (self.count and start == 0 and run.current_a[0] < -rest_a):
            if self.count:
                self.count.add(run)
            return None
        self.count = Count.over(run[start:])
        relaxed_v = COUNT.same_top_v * (run.current_a[spell] <= rest_a)
        earlier_v = self.top_v if was_full and spell[-1] == 0 else 0.0
        self.top_v = max(float((run.voltage_v[spell] + relaxed_v).max()), earlier_v)
        return start

    def usual_full_soc(self, full_soc: float, ocv: OcvTable) -> float:
        """Two charges in a row past the top make that the battery's full. It never falls."""
        if self.top_v == self.judged_top_v or not ocv.shows_top:
            return full_soc
        both_v, self.judged_top_v = min(self.top_v, self.judged_top_v), self.top_v
        is_higher = both_v > ocv.volts_at(full_soc) + 2 * COUNT.same_top_v
        return ocv.soc_at(both_v) if is_higher else full_soc

    def is_overcharged(self, full_soc: float, ocv: OcvTable) -> bool:
        return ocv.shows_top and self.top_v > ocv.volts_at(full_soc) + COUNT.overcharged_v

    def measurement(
        self, known: SocFilter, ocv: OcvTable, battery: Battery, end_soc: float
    ) -> CapacityMeasurement | None:
        """A charger that stopped lower, or a cut-off at `end_soc`, left some capacity unused."""
        if self.count is None:
            return None
        charge_ah, sd_ah = self.count.corrected(known)
        if -charge_ah < 1e-3 * battery.rated_ah:
            return None
        start_soc = known.full_soc
        if ocv.shows_top and 0 < self.top_v < ocv.volts_at(known.full_soc) - COUNT.same_top_v:
            start_soc = ocv.soc_at(self.top_v - COUNT.same_top_v)
        factor = known.full_soc / max(start_soc - end_soc, 0.1)
        counted = CapacityMeasurement("counted", -charge_ah, COUNT.count_sd)
        return counted.scaled(factor, math.hypot(sd_ah / charge_ah, COUNT.end_sd * (factor - 1)))


def _last_spell_at_full(run: Trace, battery: Battery) -> NDArray[np.intp]:
    """Its points, the latest first."""
    full = (run.marks & FULL).nonzero()[0][::-1]
    drawn_ah = run.out_ah[full[:1]] - run.out_ah[full]
    return full[drawn_ah <= COUNT.still_full_share * battery.rated_ah]
