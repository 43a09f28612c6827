"""The alarms that follow from the forecast, and from what the BMS says of itself."""

from msgspec import Struct

from models.battery import Battery
from models.finding import Finding
from models.forecast.interface import Prognosis

# Shares of the whole life, so that a lab cell and a solar bank both get a useful warning.
_NEAR_SHARE = 0.15
_FAR_SHARE = 0.35
_NEAR_COUNT = 2
_FAR_COUNT = 5

_CLEAR_REPORTS = 3


class LifeAlarms(Struct):
    """Raises `end_of_life_near` and `end_of_life`."""

    near: bool = False
    contrary_count: int = 0

    def update(self, battery: Battery, cycle: float, prognosis: Prognosis) -> list[Finding]:
        """Both conditions as they stand after a new estimate."""
        age = battery.initial_cycles + cycle
        worn_out = prognosis.status == "end_of_life"
        if worn_out:
            self.near, self.contrary_count = True, 0
        elif prognosis.status != "learning":
            left = prognosis.rul_cycles
            self._follow(1.0 if left is None else left / max(age + left, 1.0))

        if worn_out:
            near_text = "No cycles are left."
        elif self.near and prognosis.rul_cycles is not None:
            near_text = f"About {prognosis.rul_cycles:.0f} cycles are left: plan a replacement."
        else:
            near_text = "The end of life is no longer near."
        limit_cycles = age * _NEAR_SHARE / (1 - _NEAR_SHARE)
        side = "has fallen below" if worn_out else "is back above"
        end_text = f"Capacity {side} the end-of-life threshold of {battery.eol_ah:g} Ah."
        return [
            Finding(
                "end_of_life_near",
                self.near,
                near_text,
                prognosis.rul_cycles,
                limit_cycles,
                "cycles",
            ),
            Finding("end_of_life", worn_out, end_text, prognosis.trend_ah, battery.eol_ah, "Ah"),
        ]

    def _follow(self, share_left: float) -> None:
        contrary = share_left > _FAR_SHARE if self.near else share_left <= _NEAR_SHARE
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
