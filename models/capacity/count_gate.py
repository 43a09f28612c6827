"""Decides whether a discharge to empty shows the battery's capacity."""

from typing import Literal

from msgspec import Struct

from models.battery import Battery

Verdict = Literal["sound", "unconfirmed", "cut_short"]

_SUDDEN_LOSS = 0.15
_LOW_START = 0.75
_ALIKE = 0.05
_LONGEST_DOUBT = 20
_OVER_FULL_V = 0.13
_OVER_LAST_V = 0.07


class CountGate(Struct):
    """A bad contact or a tripped BMS also ends a discharge, long before the cell is spent.

    Such a cell springs back to a high voltage, but only after its message is due. So a sudden
    loss is believed when the next count repeats it, and the cell stayed down in between.
    """

    doubted_ah: float | None = None
    doubts: int = 0
    sprang_back: bool = False
    """After the last empty."""
    trusted: bool = False
    top_v: float | None = None

    def judge(self, capacity_ah: float, lowest_ah: float, rated_ah: float, usual: bool) -> Verdict:
        """`lowest_ah` is the least that the capacity was thought to be, or 0."""
        sudden = capacity_ah < (1 - _SUDDEN_LOSS) * lowest_ah
        if sudden and not usual:
            return "cut_short"
        if sudden or (not self.trusted and capacity_ah < _LOW_START * rated_ah):
            repeated = abs(capacity_ah - (self.doubted_ah or 0.0)) < _ALIKE * capacity_ah
            self.doubted_ah, self.doubts = capacity_ah, self.doubts + 1
            if self.doubts < _LONGEST_DOUBT and (self.sprang_back or not repeated):
                return "cut_short" if sudden else "unconfirmed"
        self.doubted_ah, self.doubts, self.trusted = None, 0, True
        return "sound"

    def is_overcharged(self, top_v: float, battery: Battery) -> bool:
        """Charge above the usual top is not capacity. LFP holds none there."""
        last_v, self.top_v = self.top_v, top_v
        if last_v is None or battery.profile.has_plateau:
            return False
        return top_v > max(battery.full_v + _OVER_FULL_V, last_v + _OVER_LAST_V)
