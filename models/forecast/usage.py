"""The recent rate of use, which turns cycles into days."""

import math
from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct, field

from models.reason import Reason
from models.stats import Z_95
from models.units import DAY_S

# The window is the last so many cycles, within these lengths of time.
_WINDOW_CYCLES = 100.0
_SHORTEST_DAYS, _LONGEST_DAYS = 21.0, 90.0
_MARK_DAYS = 0.5
_LEAST_DAYS = 0.04
_CLOCK_JUMP_DAYS = 730.0
_PARTS = 6
# As sds of the rate's logarithm.
_LEAST_LOG_SD = 0.03
_ONE_DAY_LOG_SD = 0.4


class Rate(NamedTuple):
    cycles_a_day: float
    log_sd: float
    """The sd of the rate's logarithm."""

    def days(
        self, median: float | None, low: float | None, high: float | None
    ) -> tuple[float | None, float | None, float | None]:
        """A forecast in days. The two uncertainties are independent, so add as squares."""
        return (
            None if median is None else median / self.cycles_a_day,
            self._bound(low, median, -1.0),
            self._bound(high, median, 1.0),
        )

    def _bound(self, cycles: float | None, median: float | None, side: float) -> float | None:
        if not cycles:
            return cycles
        own = abs(math.log(cycles / median)) if median else 0.0
        return cycles / self.cycles_a_day * math.exp(side * (math.hypot(own, self._margin) - own))

    @property
    def _margin(self) -> float:
        return Z_95 * self.log_sd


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
        if not 0.0 <= elapsed_days < _CLOCK_JUMP_DAYS:
            # How long these cycles took is unknown, so they are left out.
            self.cycles = [earlier + cycle - self.cycles[-1] for earlier in self.cycles]
            return
        day = self.days[-1] + elapsed_days
        if len(self.days) > 1 and self.days[-1] - self.days[-2] < _MARK_DAYS:
            del self.days[-1], self.cycles[-1]
        self.days.append(day)
        self.cycles.append(cycle)
        while day - self.days[1] > (
            _SHORTEST_DAYS if cycle - self.cycles[1] > _WINDOW_CYCLES else _LONGEST_DAYS
        ):
            del self.days[0], self.cycles[0]

    def rate(self) -> Rate | Reason:
        """The rate, or the reason why there is none."""
        if not self.days:
            return _no_days("no_times", "There are no times")
        span_days = self.days[-1] - self.days[0]
        if span_days < _LEAST_DAYS:
            return _no_days("use_unknown", "The rate of use is not known yet")
        mean = (self.cycles[-1] - self.cycles[0]) / span_days
        if mean < 1e-3:
            return _no_days("hardly_used", "The battery is hardly in use")
        # Use to come may be like any one stretch of the window, so their scatter is not averaged.
        parts = min(_PARTS, len(self.days) - 1)
        edges = [round(part * (len(self.days) - 1) / parts) for part in range(parts + 1)]
        variance = 0.0
        for start, end in pairwise(edges):
            days = max(self.days[end] - self.days[start], _MARK_DAYS)
            due = mean * (self.days[end] - self.days[start])
            variance += (self.cycles[end] - self.cycles[start] - due) ** 2 / (days * span_days)
        scatter = math.log1p(variance / mean**2)
        return Rate(
            mean, math.sqrt(scatter + _LEAST_LOG_SD**2 + _ONE_DAY_LOG_SD**2 / (1 + span_days))
        )


def _no_days(code: str, cause: str) -> Reason:
    return Reason(code, f"{cause}, so cycles cannot be turned into days.")
