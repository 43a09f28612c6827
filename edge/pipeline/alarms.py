"""The alarms that follow from the forecast, and from what the BMS says of itself."""

from typing import NamedTuple

from msgspec import Struct

from models.battery import Battery
from models.finding import Finding
from models.forecast.interface import Prognosis

# Shares of the whole life, so that a lab cell and a solar bank both get a useful warning.
_NEAR_SHARE = 0.15
_FAR_SHARE = 0.35
_SURE_SHARE = 0.5
"""The warning waits until even the interval's high end leaves no more than this."""
_NEAR_COUNT = 2
_FAR_COUNT = 5

_CLEAR_REPORTS = 3


class _Left(NamedTuple):
    figure: float | None
    age: float
    unit: str

    @property
    def share(self) -> float:
        """Of the whole life."""
        return 1.0 if self.figure is None else self.figure / max(self.age + self.figure, 1.0)


class LifeAlarms(Struct):
    """Raises `end_of_life_near` and `end_of_life`."""

    near: bool = False
    contrary_count: int = 0

    def update(
        self, battery: Battery, cycle: float, prognosis: Prognosis, age_days: float | None = None
    ) -> list[Finding]:
        """Both conditions as they stand after a new estimate."""
        in_cycles = _Left(prognosis.rul_cycles, battery.initial_cycles + cycle, "cycles")
        in_days = _Left(prognosis.rul_days, age_days or 0.0, "days")
        # Cycles say little of a battery that ages mostly by time.
        left = in_days if (prognosis.calendar_share_pct or 0.0) > 50 else in_cycles
        worn_out = prognosis.status == "end_of_life"
        if worn_out:
            self.near, self.contrary_count = True, 0
        elif prognosis.status != "learning":
            # A battery that was first seen late may have only its age in days on record.
            by_time = in_days.share if prognosis.calendar_share_pct is not None else 1.0
            high = prognosis.rul_high_days if left is in_days else prognosis.rul_high_cycles
            highest = left._replace(figure=high).share
            if prognosis.calendar_share_pct is not None:
                highest = min(highest, in_days._replace(figure=prognosis.rul_high_days).share)
            self._follow(min(left.share, by_time), highest)

        if worn_out:
            near_text = "No cycles are left."
        elif self.near and left.figure is not None:
            near_text = f"About {left.figure:.0f} {left.unit} are left: plan a replacement."
        else:
            near_text = "The end of life is no longer near."
        limit = left.age * _NEAR_SHARE / (1 - _NEAR_SHARE)
        side = "has fallen below" if worn_out else "is back above"
        end_text = f"Capacity {side} the end-of-life threshold of {battery.eol_ah:g} Ah."
        return [
            Finding("end_of_life_near", self.near, near_text, left.figure, limit, left.unit),
            Finding("end_of_life", worn_out, end_text, prognosis.trend_ah, battery.eol_ah, "Ah"),
        ]

    def _follow(self, share_left: float, highest_share: float) -> None:
        looks_near = share_left <= _NEAR_SHARE and highest_share <= _SURE_SHARE
        contrary = share_left > _FAR_SHARE if self.near else looks_near
        self.contrary_count = self.contrary_count + 1 if contrary else 0
        if self.contrary_count >= (_FAR_COUNT if self.near else _NEAR_COUNT):
            self.near, self.contrary_count = not self.near, 0


class BmsFaultAlarm(Struct):
    """Raises `bms_fault` at once, and ends it after a few reports without a fault."""

    announced: tuple[str, ...] = ()
    clear_count: int = 0

    def update(self, faults: tuple[str, ...] | None) -> list[Finding]:
        if faults:
            self.clear_count = 0
            return self._announce(faults)
        if faults is None or not self.announced:
            return []
        self.clear_count += 1
        if self.clear_count < _CLEAR_REPORTS:
            return []
        self.announced = ()
        return [Finding("bms_fault", False, "The BMS no longer reports a fault.")]

    def _announce(self, faults: tuple[str, ...]) -> list[Finding]:
        new = tuple(fault for fault in faults if fault not in self.announced)
        if not new:
            return []
        self.announced += new
        # A standing fault must not hide a new one, and starts and ends must alternate.
        return [
            Finding("bms_fault", False, "The BMS's faults have changed; a new alarm follows."),
            Finding("bms_fault", True, f"The BMS reports: {'; '.join(faults)}.", len(faults)),
        ]
