"""The recent rate of use, which turns cycles into days."""

import math
from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct, field

from models.reason import Reason
from models.stats import Z_95
from models.units import DAY_S


class UsageParameters(Struct, frozen=True):
    window_cycles: float = 100.0
    shortest_days: float = 21.0
    longest_days: float = 90.0
    """The rate is that of the last so many cycles, within a few weeks to a season."""
    mark_days: float = 0.5
    """Marks are kept this far apart, which bounds the saved state."""
    least_days: float = 0.04
    """About an hour. A shorter record has no rate."""
    least_cycles_a_day: float = 1e-3
    """Less is a battery in storage, whose date its cycles cannot give."""
    clock_jump_days: float = 730.0
    """A longer step is a clock that was set right."""
    parts: int = 6
    """The window is cut into this many stretches, whose scatter gives the rate's sd."""
    least_log_sd: float = 0.03
    one_day_log_sd: float = 0.4
    """Of the rate's logarithm: the sd that is always there, and the one that time wears off."""


USAGE = UsageParameters()

_SO_NO_DAYS = "so cycles cannot be turned into days."
_NO_TIMES = Reason("no_times", f"There are no times, {_SO_NO_DAYS}")
_USE_UNKNOWN = Reason("use_unknown", f"The rate of use is not known yet, {_SO_NO_DAYS}")
_HARDLY_USED = Reason("hardly_used", f"The battery is hardly in use, {_SO_NO_DAYS}")


class Rate(NamedTuple):
    cycles_a_day: float
    log_sd: float
    """The sd of the rate's logarithm."""

    def days(
        self, low: float | None, median: float | None, high: float | None
    ) -> tuple[float | None, float | None, float | None]:
        """A forecast in days. The two uncertainties are independent, so add as squares."""
        return (
            self._bound(low, median, -1.0),
            None if median is None else median / self.cycles_a_day,
            self._bound(high, median, 1.0),
        )

    def _bound(self, cycles: float | None, median: float | None, side: float) -> float | None:
        if not cycles:
            return cycles
        own = abs(math.log(cycles / median)) if median else 0.0
        added = math.hypot(own, Z_95 * self.log_sd) - own
        return cycles / self.cycles_a_day * math.exp(side * added)


class Usage(Struct):
    """Marks of the cycle count, on a clock of its own that neither steps back nor leaps."""

    last_time_s: float | None = None
    days: list[float] = field(default_factory=list)
    cycles: list[float] = field(default_factory=list)

    def note(self, time_s: float, cycle: float) -> None:
        last_time_s, self.last_time_s = self.last_time_s, time_s
        if last_time_s is None:
            self.days, self.cycles = [0.0], [cycle]
            return
        elapsed_days = (time_s - last_time_s) / DAY_S
        if not 0.0 <= elapsed_days < USAGE.clock_jump_days:
            # How long these cycles took is unknown, so they are left out.
            self.cycles = [earlier + cycle - self.cycles[-1] for earlier in self.cycles]
            return
        day = self.days[-1] + elapsed_days
        if len(self.days) > 1 and self.days[-1] - self.days[-2] < USAGE.mark_days:
            del self.days[-1], self.cycles[-1]
        self.days.append(day)
        self.cycles.append(cycle)
        while day - self.days[1] > (
            USAGE.shortest_days
            if cycle - self.cycles[1] > USAGE.window_cycles
            else USAGE.longest_days
        ):
            del self.days[0], self.cycles[0]

    def rate(self) -> Rate | Reason:
        """The rate, or the reason why there is none."""
        if not self.days:
            return _NO_TIMES
        span_days = self.days[-1] - self.days[0]
        if span_days < USAGE.least_days:
            return _USE_UNKNOWN
        mean = (self.cycles[-1] - self.cycles[0]) / span_days
        if mean < USAGE.least_cycles_a_day:
            return _HARDLY_USED
        # Use to come may be like any one stretch of the window, so their scatter is not averaged.
        parts = min(USAGE.parts, len(self.days) - 1)
        edges = [round(part * (len(self.days) - 1) / parts) for part in range(parts + 1)]
        variance = 0.0
        for start, end in pairwise(edges):
            days = max(self.days[end] - self.days[start], USAGE.mark_days)
            due = mean * (self.days[end] - self.days[start])
            variance += (self.cycles[end] - self.cycles[start] - due) ** 2 / (days * span_days)
        scatter = math.log1p(variance / mean**2)
        newness = USAGE.one_day_log_sd**2 / (1 + span_days)
        return Rate(mean, math.sqrt(scatter + USAGE.least_log_sd**2 + newness))
