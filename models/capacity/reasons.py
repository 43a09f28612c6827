"""Why a report brings no new estimate, and what would give one, in plain words."""

from typing import Literal

import numpy as np

from models.battery import Battery
from models.capacity.conditions import Condition
from models.capacity.ocv import OcvTable
from models.capacity.parameters import REPORT
from models.capacity.trace import Trace, diffs
from models.cycles.episode import DEEP_SHARE, FULL
from models.reason import Reason
from models.units import DAY_S

Shortfall = Literal[
    "no_discharge",
    "gap",
    "never_full",
    "shallow",
    "outlier",
    "cut_short",
    "conditions",
    "overcharged",
]


_CAUSES: dict[Shortfall, str] = {
    "no_discharge": "the battery has hardly been used",
    "never_full": "the battery was not charged to full",
    "shallow": "the last discharge crossed too little of the voltage curve",
    "outlier": "the last reading was far from the capacity so far, and another must confirm it",
    "cut_short": "the last discharge ended far sooner than expected, and another must confirm it",
    "overcharged": "the last discharge began above the usual top voltage",
}


def _diagnose(use: Trace, battery: Battery) -> tuple[Shortfall, str]:
    """What was wrong with a stretch of use that gave no reading."""
    gap_s = float(diffs(use.gap_s).max(initial=0.0))
    if gap_s > np.ptp(use.elapsed_s) / 10:
        return "gap", f"a gap of {_duration(gap_s)} in the readings may have hidden charge"
    shortfall: Shortfall = "shallow"
    if np.ptp(use.net_ah) < DEEP_SHARE * battery.rated_ah:
        shortfall = "no_discharge"
    elif battery.profile.has_plateau and not (use.marks & FULL).any():
        shortfall = "never_full"
    return shortfall, _CAUSES[shortfall]


def unusual(condition: Condition, usual: Condition, battery: Battery) -> str:
    now_c, usual_c = condition.temperature_c, usual.temperature_c
    if now_c is not None and usual_c is not None and abs(now_c - usual_c) > 5:
        word = "cold" if now_c < usual_c else "warm"
        return (
            f"the last discharge was too {word}, at {now_c:.0f} C against a usual {usual_c:.0f} C"
        )
    amps, usual_a = (each.c_rate * battery.rated_ah for each in (condition, usual))
    return f"the last discharge's load was {amps:.3g} A against a usual {usual_a:.3g} A"


def explain(
    shortfall: Shortfall | None, conditions: str | None, use: Trace, battery: Battery, ocv: OcvTable
) -> Reason:
    """Without a `shortfall` there was no reading to judge, and `use` shows why."""
    if shortfall is None:
        shortfall, cause = _diagnose(use, battery)
    else:
        cause = _CAUSES.get(shortfall) or str(conditions)
    cell_v = battery.empty_v
    if ocv.is_known and shortfall not in ("cut_short", "conditions"):
        cell_v = ocv.volts_at(battery.profile.informative_soc)
    volts = f"{cell_v:.2f} V"
    if battery.cells > 1:
        volts = f"{cell_v * battery.cells:.1f} V ({volts} a cell)"
    return Reason(
        shortfall,
        f"No new capacity measurement: {cause}. A discharge at the usual "
        f"load and temperature, from full to below {volts}, would give one.",
    )


def above_rated(capacity_ah: float, sd: float, battery: Battery) -> list[Reason]:
    if capacity_ah * (1 - 2 * sd) <= REPORT.most_of_rating * battery.rated_ah:
        return []
    text = (
        f"The capacity, {capacity_ah:.4g} Ah, is well above the rated {battery.rated_ah:g} Ah. "
        "Check rated_ah: was a module added, or is the current's scale wrong?"
    )
    return [Reason("above_rated", text)]


def _duration(seconds: float) -> str:
    if seconds < 5400:
        return f"{max(seconds / 60, 1):.0f} min"
    return f"{seconds / 3600:.0f} h" if seconds < 2 * DAY_S else f"{seconds / DAY_S:.0f} days"
