"""Each cycle's health factors. They go into the history, as they cannot be worked out later.

The top and the taper of a charge follow Wang et al. 2024. Voltages are one cell's.
"""

import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.capacity.parameters import FILTER, REPORT
from models.capacity.soc_filter import SocFilter
from models.capacity.trace import Trace, Vector, diffs
from models.cycles.episode import AFTER_GAP, DEEP_SHARE, FULL


def charge_factors(charge: Trace, battery: Battery) -> dict[str, float]:
    """The top runs from `top_from_v` to the held voltage, and the taper from there."""
    from_v, highest_v = battery.profile.top_from_v, np.maximum.accumulate(charge.voltage_v)
    held_v = highest_v[-1] - REPORT.held_v
    if not highest_v[0] < from_v < held_v:
        return {}

    def spans(column: Vector) -> tuple[float, float]:
        begun, held = np.interp((from_v, held_v), highest_v, column).tolist()
        return held - begun, float(column[-1]) - held

    (top_s, taper_s), (top_ah, taper_ah) = spans(charge.elapsed_s), spans(charge.net_ah)
    if min(top_s, taper_s) <= 0:
        return {}
    return {
        "top_mean_v": spans(charge.volt_seconds)[0] / top_s,
        "top_charge_ah": top_ah,
        "top_time_s": top_s,
        "taper_mean_a": taper_ah * 3600 / taper_s,
        "taper_charge_ah": taper_ah,
        "taper_time_s": taper_s,
    }


def landmark_factors(known: SocFilter) -> dict[str, float]:
    """The charge from full to LFP's step, and to its knee once that has been seen."""
    factors = {}
    for name, soc in (("full_to_step_ah", known.step_soc), ("full_to_knee_ah", FILTER.knee_soc)):
        if known.span_sd(soc) < REPORT.landmark_sd:
            factors[name] = known.span_ah(soc)
    return factors


class RoundTrip(Struct):
    """Charge and energy in and out, from one full to the next with no gap between."""

    from_full: bool = False
    in_ah: float = 0.0
    out_ah: float = 0.0
    in_wh: float = 0.0
    out_wh: float = 0.0

    def follow(self, trace: Trace, rated_ah: float) -> dict[str, float]:
        """The efficiencies of the last round trip that these points complete, if one."""
        factors: dict[str, float] = {}
        columns = (diffs(trace.net_ah), trace.segments[0], trace.marks[:-1], trace.marks[1:])
        for moved_ah, mean_v, before, marks in zip(
            *(each.tolist() for each in columns), strict=True
        ):
            if marks & AFTER_GAP or (before & FULL and moved_ah <= 0):
                is_deep = min(self.in_ah, self.out_ah) > DEEP_SHARE * rated_ah
                if self.from_full and before & FULL and is_deep:
                    factors["coulombic_efficiency_pct"] = 100 * self.out_ah / self.in_ah
                    factors["energy_efficiency_pct"] = 100 * self.out_wh / self.in_wh
                self.from_full = bool(marks & FULL or not marks & AFTER_GAP)
                self.in_ah = self.out_ah = self.in_wh = self.out_wh = 0.0
            if moved_ah > 0:
                self.in_ah += moved_ah
                self.in_wh += moved_ah * mean_v
            else:
                self.out_ah -= moved_ah
                self.out_wh -= moved_ah * mean_v
        return factors
