"""The alarms that follow from the forecast, and from what the BMS says of itself."""

from msgspec import Struct

from models.battery import Battery
from models.finding import Finding
from models.forecast.interface import Prognosis


class AlarmParameters(Struct, frozen=True, kw_only=True):
    """Shares are of the whole life, so that a lab cell and a solar bank are both warned in time."""

    near_share: float = 0.15
    sure_share: float = 0.5
    near_count: int = 2
    """The warning starts when the median and the high end leave no more, so many times in a row."""
    far_share: float = 0.35
    far_count: int = 5
    """It ends when the median leaves more than this, so many times in a row."""
    clear_reports: int = 3
    """From the BMS, without a fault, which end `bms_fault`."""


_ALARMS = AlarmParameters()


class LifeAlarms(Struct, gc=False):
    """Raises `end_of_life_near` and `end_of_life`."""

    near: bool = False
    contrary_count: int = 0

    def update(
        self, battery: Battery, cycle: float, prognosis: Prognosis, age_days: float | None = None
    ) -> list[Finding]:
        """Both conditions as they stand after a new estimate."""
        cycles, days = battery.initial_cycles + cycle, age_days or 0.0
        # Cycles say little of a battery that ages mostly by time.
        by_time = (prognosis.calendar_share_pct or 0.0) > 50

        def share_left(cycles_left: float | None, days_left: float | None) -> float:
            if prognosis.calendar_share_pct is None:
                return _share(cycles_left, cycles)
            # A battery that was first seen late may have only its age in days on record.
            return min(_share(days_left, days), 1.0 if by_time else _share(cycles_left, cycles))

        worn_out = prognosis.status == "end_of_life"
        if worn_out:
            self.near, self.contrary_count = True, 0
        elif prognosis.status != "learning":
            self._follow(
                share_left(prognosis.rul_cycles, prognosis.rul_days),
                share_left(prognosis.rul_high_cycles, prognosis.rul_high_days),
            )

        left, age, unit = (
            (prognosis.rul_days, days, "days")
            if by_time
            else (prognosis.rul_cycles, cycles, "cycles")
        )
        if worn_out:
            near_text = "No cycles are left."
        elif self.near and left is not None:
            near_text = f"About {left:.0f} {unit} are left: plan a replacement."
        else:
            near_text = "The end of life is no longer near."
        limit = age * _ALARMS.near_share / (1 - _ALARMS.near_share)
        side = "has fallen below" if worn_out else "is back above"
        end_text = f"Capacity {side} the end-of-life threshold of {battery.eol_ah:g} Ah."
        return [
            Finding("end_of_life_near", self.near, near_text, left, limit, unit),
            Finding("end_of_life", worn_out, end_text, prognosis.trend_ah, battery.eol_ah, "Ah"),
        ]

    def _follow(self, median_share: float, high_share: float) -> None:
        if self.near:
            contrary, needed = median_share > _ALARMS.far_share, _ALARMS.far_count
        else:
            contrary = median_share <= _ALARMS.near_share and high_share <= _ALARMS.sure_share
            needed = _ALARMS.near_count
        self.contrary_count = self.contrary_count + 1 if contrary else 0
        if self.contrary_count >= needed:
            self.near, self.contrary_count = not self.near, 0


def _share(left: float | None, age: float) -> float:
    return 1.0 if left is None else left / max(age + left, 1.0)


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
        if self.clear_count < _ALARMS.clear_reports:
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
