"""Why a report brings no new estimate, and what would give one, in plain words."""

from typing import Literal

from models.battery import Battery
from models.capacity.ocv import SocCurve
from models.reason import Reason

Shortfall = Literal[
    "no_discharge", "shallow", "gap", "outlier", "cut_short", "conditions", "overcharged"
]

_CAUSES: dict[Shortfall, str] = {
    "no_discharge": "No discharge has said anything about capacity for a day",
    "shallow": "This discharge crossed too little of the voltage curve to show the capacity",
    "gap": "A gap in the telemetry may have hidden charge",
    "outlier": "This reading was far from the capacity so far, and another must confirm it",
    "cut_short": "This discharge ended far sooner than expected, and the next must confirm it",
    "conditions": "This discharge's load or temperature was too far from the usual",
    "overcharged": "This discharge began above the usual top voltage",
}


def explain(shortfall: Shortfall, battery: Battery, curve: SocCurve | None) -> Reason:
    cell_v = battery.empty_v
    if curve and shortfall in ("no_discharge", "shallow", "gap", "outlier"):
        cell_v = curve.volts_at(battery.profile.informative_soc)
    volts = f"{cell_v:.2f} V"
    if battery.cells > 1:
        volts = f"{cell_v * battery.cells:.1f} V ({volts} a cell)"
    return Reason(
        shortfall,
        f"{_CAUSES[shortfall]}: a discharge at the usual load and temperature, "
        f"from full to below {volts}, would give a new estimate.",
    )
