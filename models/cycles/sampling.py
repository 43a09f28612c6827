"""Tells a slow logger from a hole in the record, and how to count across either."""

from msgspec import Struct

BRISK_S = 45.0
"""An interval up to this long needs no thought."""
LONGEST_S = 930.0
"""No longer interval is counted across."""

_REMEMBERED_S = 7200.0
_HOLE_PERIODS = 2.5
_EARLY = 0.98
_SAME_PERIOD = 0.9
_HIDDEN_SHARE = 0.02


def is_new_pace(interval_s: float, next_s: float) -> bool:
    """A hole is followed by the old pace; a logger that has slowed down stays slow."""
    return BRISK_S < interval_s <= LONGEST_S and interval_s / 2 <= next_s <= LONGEST_S


class SamplingInterval(Struct):
    """The logger's own period, when that is a long one. Until it shows, any may be."""

    period_s: float = LONGEST_S
    until_s: float = 2 * BRISK_S
    """The time of operation at which the period is forgotten."""

    def period(self, elapsed_s: float) -> float:
        return self.period_s if elapsed_s <= self.until_s else BRISK_S

    def is_hole(self, interval_s: float, elapsed_s: float) -> bool:
        return interval_s > _HOLE_PERIODS * self.period(elapsed_s)

    def is_gap(self, interval_s: float, elapsed_s: float, c_rate: float) -> bool:
        """Whether the interval could hide charge, given the heavier current at its two ends."""
        if not 0 <= interval_s <= LONGEST_S:
            return True
        return self.is_hole(interval_s, elapsed_s) and c_rate * interval_s / 3600 > _HIDDEN_SHARE

    def came_early(self, interval_s: float, elapsed_s: float) -> bool:
        """A slow logger writes out of turn when the current changes, so the old one held."""
        return self.period_s < LONGEST_S and interval_s < _EARLY * self.period(elapsed_s)

    def note(self, interval_s: float, elapsed_s: float) -> None:
        """Learn from a long interval that was counted across."""
        if self.period_s == LONGEST_S or interval_s >= _SAME_PERIOD * self.period(elapsed_s):
            self.period_s = min(interval_s, LONGEST_S - 1)
            self.until_s = elapsed_s + _REMEMBERED_S
