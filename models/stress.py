"""Counts what ages a battery, in constant memory.

`StressCounter` follows the battery's path of charge state and temperature. It keeps totals for the
whole life, which the report shows, and means since the last `health` message, which scale the
forecast's ageing rates. Cycles are sorted by depth with rainflow counting (ASTM E1049, 5.4.4).
"""

from bisect import bisect_right
from collections.abc import Iterable

from msgspec import Struct, field

from models.conditions import OperatingConditions
from models.units import DAY_S

TEMPERATURE_EDGES_C = (0.0, 10.0, 20.0, 25.0, 30.0, 35.0, 45.0)
SOC_EDGES_PCT = (10.0, 30.0, 50.0, 70.0, 90.0)
DEPTH_EDGES_PCT = (10.0, 20.0, 40.0, 60.0, 80.0)
"""Each list of n edges makes n + 1 bands. They are part of the stored state."""


class StressParameters(Struct, frozen=True):
    cold_c: float = 5.0
    """Makers cut the charging current near this, since colder graphite plates lithium."""
    least_depth: float = 0.02
    """A smaller swing of the charge state is ripple."""
    longest_gap_s: float = 3 * DAY_S
    """A parked weekend is much like its two ends; of a longer gap too little is known."""


_STRESS = StressParameters()


class UsePoint(Struct, frozen=True):
    """One point of the battery's path. Charge is what moved since the point before."""

    time_s: float
    soc: float | None
    """From 0 to 1, of the present capacity."""
    temperature_c: float | None
    in_ah: float
    out_ah: float
    pack_v: float


def _no_hours() -> list[list[float]]:
    return [[0.0] * (len(SOC_EDGES_PCT) + 2) for _ in range(len(TEMPERATURE_EDGES_C) + 2)]


class StressTotals(Struct, gc=False):
    """Since monitoring began."""

    hours: list[list[float]] = field(default_factory=_no_hours)
    """By band of temperature, then of charge state. The last band of each is "unknown"."""
    cycles_by_depth: list[float] = field(default_factory=lambda: [0.0] * (len(DEPTH_EDGES_PCT) + 1))
    charged_kwh: float = 0.0
    discharged_kwh: float = 0.0
    charged_ah: float = 0.0
    cold_charged_ah: float = 0.0


class _Mean(Struct, gc=False):
    total: float = 0.0
    weight: float = 0.0

    def add(self, value: float | None, weight: float) -> None:
        if value is not None:
            self.total += value * weight
            self.weight += weight

    def take(self) -> float | None:
        """The mean so far; the next one starts here."""
        mean = self.total / self.weight if self.weight else None
        self.total = self.weight = 0.0
        return mean


class _DailyRange(Struct, gc=False):
    seconds: float = 0.0
    low_pct: float = 100.0
    high_pct: float = 0.0
    last_day_pct: float | None = None
    days: _Mean = field(default_factory=_Mean)

    def add(self, soc_pct: float, seconds: float) -> None:
        self.low_pct, self.high_pct = min(self.low_pct, soc_pct), max(self.high_pct, soc_pct)
        self.seconds += seconds
        if self.seconds >= DAY_S:
            self.last_day_pct = self.high_pct - self.low_pct
            self.days.add(self.last_day_pct, self.seconds)
            self.seconds, self.low_pct, self.high_pct = 0.0, soc_pct, soc_pct

    def take(self) -> float | None:
        """Of the days that have ended since; else of the last day, or of the first so far."""
        so_far = self.high_pct - self.low_pct if self.high_pct >= self.low_pct else None
        ranges = (self.days.take(), self.last_day_pct, so_far)
        return next((each for each in ranges if each is not None), None)


class StressCounter(Struct, gc=False):
    totals: StressTotals = field(default_factory=StressTotals)
    first_s: float | None = None
    """The time of the first reading."""
    last: UsePoint | None = None
    reversals: list[float] = []
    """The rainflow stack: turning points of the charge state whose cycles are still open."""
    temperature_c: _Mean = field(default_factory=_Mean)
    soc_pct: _Mean = field(default_factory=_Mean)
    daily_range: _DailyRange = field(default_factory=_DailyRange)

    def add(self, path: Iterable[UsePoint]) -> None:
        for point in path:
            if self.first_s is None:
                self.first_s = point.time_s
            before, self.last = self.last or point, point
            seconds = max(point.time_s - before.time_s, 0.0)
            temperature_c = _between(before.temperature_c, point.temperature_c)
            soc = _between(before.soc, point.soc)
            soc_pct = None if soc is None else 100 * soc
            self.temperature_c.add(temperature_c, seconds)
            self.soc_pct.add(soc_pct, seconds)

            row = column = -1
            if seconds <= _STRESS.longest_gap_s:
                row = _band(temperature_c, TEMPERATURE_EDGES_C)
                column = _band(soc_pct, SOC_EDGES_PCT)
            totals, kilovolts = self.totals, (before.pack_v + point.pack_v) / 2000
            totals.hours[row][column] += seconds / 3600
            totals.charged_kwh += point.in_ah * kilovolts
            totals.discharged_kwh += point.out_ah * kilovolts
            totals.charged_ah += point.in_ah
            if temperature_c is not None and temperature_c < _STRESS.cold_c:
                totals.cold_charged_ah += point.in_ah
            if point.soc is not None:
                self.daily_range.add(100 * point.soc, seconds)
                self._count_rainflow(point.soc)

    def take_conditions(self) -> OperatingConditions:
        """The means since the last call, rounded as a message gives them."""
        means = (self.temperature_c.take(), self.soc_pct.take(), self.daily_range.take())
        return OperatingConditions(*(None if mean is None else round(mean, 1) for mean in means))

    def follow(self, earlier: "StressCounter") -> None:
        """Take in the count of an earlier stretch of the same battery's life."""
        ours, theirs = self.totals, earlier.totals
        ours.hours = [_sums(*rows) for rows in zip(ours.hours, theirs.hours, strict=True)]
        ours.cycles_by_depth = _sums(ours.cycles_by_depth, theirs.cycles_by_depth)
        ours.charged_kwh += theirs.charged_kwh
        ours.discharged_kwh += theirs.discharged_kwh
        ours.charged_ah += theirs.charged_ah
        ours.cold_charged_ah += theirs.cold_charged_ah
        if earlier.first_s is not None:
            self.first_s = earlier.first_s

    def _count_rainflow(self, soc: float) -> None:
        stack = self.reversals
        if len(stack) > 1 and (soc - stack[-1]) * (stack[-1] - stack[-2]) >= 0:
            stack[-1] = soc
        elif not stack or abs(soc - stack[-1]) >= _STRESS.least_depth:
            stack.append(soc)
        # Rounding closes cycles of nearly equal depth, so the open ones shrink by whole steps.
        while len(stack) > 2 and _steps(stack[-1], stack[-2]) >= _steps(stack[-2], stack[-3]):
            band = _band(100 * abs(stack[-2] - stack[-3]), DEPTH_EDGES_PCT)
            if len(stack) == 3:
                self.totals.cycles_by_depth[band] += 0.5
                del stack[0]
            else:
                self.totals.cycles_by_depth[band] += 1.0
                del stack[-3:-1]


def _sums(ours: list[float], theirs: list[float]) -> list[float]:
    return [one + other for one, other in zip(ours, theirs, strict=True)]


def _steps(soc: float, other: float) -> int:
    return round(100 * abs(soc - other))


def _between(before: float | None, after: float | None) -> float | None:
    return after if before is None or after is None else (before + after) / 2


def _band(value: float | None, edges: tuple[float, ...]) -> int:
    return -1 if value is None else bisect_right(edges, value)
