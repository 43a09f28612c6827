"""What an owner could change, and how many years each change would add.

Each change is tried on the battery's own forecast, against the conditions of its past year. Advice
is given only where its input is known, there is room for the change, and the gain is both sure and
worth the trouble.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from msgspec import Struct

from models.conditions import OperatingConditions
from models.forecast.interface import Outlook
from models.units import YEAR_DAYS

AdviceKind = Literal["cooler", "less_time_full", "shallower_cycles"]


class AdviceParameters(Struct, frozen=True):
    cooling_c: tuple[float, float] = (3.0, 8.0)
    """The least worth naming, and about what shade, a fan or a cellar can give."""
    coolest_c: float = 15.0
    """With a lower yearly mean, winter charging risks plating lithium."""
    soc_drop_pct: tuple[float, float] = (10.0, 20.0)
    """The least worth naming, and the step from a limit of 100 % to the usual one of 80."""
    reserve_pct: float = 10.0
    """Left at the bottom of an average day."""
    high_soc_pct: float = 80.0
    """A battery whose average day does not reach this spends little time near full."""
    deep_pct: float = 50.0
    """Shallower cycles than this already cost little."""
    depth_factor: float = 0.75
    least_gain_years: float = 0.5
    least_gain_share: float = 0.05
    """Of the life that is left."""


ADVICE = AdviceParameters()


class Advice(Struct, frozen=True):
    kind: AdviceKind
    message: str
    years_gained: float
    years_gained_low: float
    years_gained_high: float
    """With `years_gained_low`, the 95 % interval."""


class _Change(NamedTuple):
    kind: AdviceKind
    action: str
    what_if: dict[str, float]
    caveat: str = ""


def advise(outlook: Outlook, days_left: float) -> list[Advice]:
    """The largest gain first."""
    # No change triples a life, so a lab cell's last weeks need not be forecast again.
    if 2 * days_left < ADVICE.least_gain_years * YEAR_DAYS:
        return []
    least = max(ADVICE.least_gain_years, ADVICE.least_gain_share * days_left / YEAR_DAYS)
    advice = []
    for change in _possible_changes(outlook.conditions):
        gain = outlook.days_gained(**change.what_if)
        if gain is None:
            continue
        low, median, high = (round(days / YEAR_DAYS, 1) for days in gain)
        if low > 0 and least <= median <= high < float("inf"):
            message = f"{change.action}: about {median:g} more years ({low:g} to {high:g})."
            advice.append(Advice(change.kind, message + change.caveat, median, low, high))
    return sorted(advice, key=lambda each: -each.years_gained)


def _possible_changes(now: OperatingConditions) -> Iterator[_Change]:
    if now.temperature_c is not None:
        least, most = ADVICE.cooling_c
        cooling_c = min(round(now.temperature_c - ADVICE.coolest_c), most)
        if cooling_c >= least:
            action = (
                f"Keep it {cooling_c:g} °C cooler than its average of {now.temperature_c:.0f} °C"
            )
            yield _Change("cooler", action, {"temperature_change_c": -cooling_c})

    if now.mean_soc_pct is not None:
        least, most = ADVICE.soc_drop_pct
        swing = (now.depth_pct or 0.0) / 2
        drop_pct = min(5 * ((now.mean_soc_pct - swing - ADVICE.reserve_pct) // 5), most)
        if drop_pct >= least and now.mean_soc_pct + swing >= ADVICE.high_soc_pct:
            action = f"On most days, stop charging {drop_pct:g} points lower"
            caveat = " Still charge it to full every week or two, to balance and to measure it."
            yield _Change("less_time_full", action, {"soc_change_pct": -drop_pct}, caveat)

    if now.depth_pct is not None and now.depth_pct > ADVICE.deep_pct:
        depth_pct = ADVICE.depth_factor * now.depth_pct
        action = f"Use {depth_pct:.0f} % of it a day, in place of {now.depth_pct:.0f} %"
        yield _Change("shallower_cycles", action, {"depth_factor": ADVICE.depth_factor})
