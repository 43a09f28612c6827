"""Tells a slow logger from a hole in the record, and how to count across either."""

import math

from msgspec import Struct


class SamplingParameters(Struct, frozen=True):
    brisk_s: float = 45.0
    """An interval up to this long is always counted across."""
    slow_s: float = 930.0
    """A logger may write this seldom at an uneven pace: a quarter of an hour, and a margin."""
    slowest_s: float = 3700.0
    """Or this seldom at an even one, as hourly statistics do."""
    same_period: float = 0.9
    """Two intervals in this ratio are one period."""
    on_time: float = 0.98
    """A sample that comes sooner than this share of the period was written out of turn."""
    hole_periods: float = 2.5
    """One missed sample is no hole."""
    hidden_share: float = 0.02
    """A hole in which the load could move more of the rated capacity than this is a gap."""
    remembered_s: float = 7200.0
    """A slow period is forgotten when it has not recurred for this long."""
    brisk_run_s: float = 300.0
    """Or after brisk samples for this long, so that a clock step is not taken for it."""


SAMPLING = SamplingParameters()
BRISK_S = SAMPLING.brisk_s


def is_new_pace(interval_s: float, next_s: float) -> bool:
    """A hole is followed by the old pace; a logger that has slowed down stays slow."""
    if SAMPLING.slow_s < interval_s <= SAMPLING.slowest_s:
        return SAMPLING.on_time * interval_s <= next_s <= interval_s / SAMPLING.on_time
    return BRISK_S < interval_s <= SAMPLING.slow_s and interval_s / 2 <= next_s <= SAMPLING.slow_s


class SamplingInterval(Struct):
    """The logger's own period, when that is a long one. Times are of operation."""

    period_s: float = SAMPLING.slow_s
    """Until the period shows, any may be, which this first value stands for."""
    until_s: float = 2 * BRISK_S
    """When the period is forgotten."""
    last_slow_s: float = math.inf
    """When the last long interval ended."""

    def period(self, elapsed_s: float) -> float:
        holds = elapsed_s <= min(self.until_s, self.last_slow_s + SAMPLING.brisk_run_s)
        return self.period_s if holds else BRISK_S

    def is_hole(self, interval_s: float, elapsed_s: float) -> bool:
        return interval_s > SAMPLING.hole_periods * self.period(elapsed_s)

    def is_gap(self, interval_s: float, elapsed_s: float, c_rate: float) -> bool:
        """Whether the interval could hide charge, given the heavier current at its two ends."""
        if not 0 <= interval_s <= max(SAMPLING.slow_s, self.period(elapsed_s) / SAMPLING.on_time):
            return True
        hidden_share = c_rate * interval_s / 3600
        return self.is_hole(interval_s, elapsed_s) and hidden_share > SAMPLING.hidden_share

    def came_early(self, interval_s: float, elapsed_s: float) -> bool:
        """A slow logger writes out of turn when the current changes, so the old one held."""
        return self._is_known and interval_s < SAMPLING.on_time * self.period(elapsed_s)

    def note(self, interval_s: float, elapsed_s: float) -> None:
        """Learn from a long interval that is counted across."""
        if not self._is_known or interval_s >= SAMPLING.same_period * self.period(elapsed_s):
            self.period_s, self.until_s = interval_s, elapsed_s + SAMPLING.remembered_s
        self.last_slow_s = elapsed_s + interval_s

    @property
    def _is_known(self) -> bool:
        return self.period_s != SAMPLING.slow_s
