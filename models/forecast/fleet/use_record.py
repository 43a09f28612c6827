"""A battery's two clocks, and the past year of use under which the forecast looks ahead.

The calendar clock counts days, and the cycle clock equivalent full cycles. Each runs faster under
stress, and at its nominal pace at 25 C, a charge state of 60 % and a depth of 80 %.
"""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field
from msgspec.structs import astuple

from models.conditions import OperatingConditions
from models.kernels.jit import Floats
from models.observation import ForecastInput
from models.stats import clamp
from models.units import DAY_S, YEAR_DAYS

REFERENCE_C, REFERENCE_SOC_PCT, REFERENCE_DEPTH_PCT = 25.0, 60.0, 80.0


class UseParameters(Struct, frozen=True, kw_only=True):
    mark_days: float = 7.0
    """Fine enough to follow the seasons, in about fifty marks."""
    recent_days: float = 4.0
    """The least stretch that counts as the present habit."""
    longest_gap_days: float = 3650.0
    """A longer one is a clock that was set, not time that passed."""
    usual_cycles_a_day: float = 0.5
    usual_weight_days: float = 0.05
    """The rate that is assumed before any is seen, and how much of a record it is worth."""
    least_cycles_a_day: float = 1e-3
    uncounted_share: float = 0.1
    """A count of earlier days or cycles below this share of what the other implies was not kept."""
    cold_c: float = 15.0
    cold_per_c: float = 0.05
    """Below `cold_c`, lithium plating makes cycling more harmful again (Waldmann et al. 2014)."""


_USE = UseParameters()
_UNSTATED = OperatingConditions()


class StressLaw(Struct, frozen=True):
    """How conditions change the logarithm of each clock's pace. The defaults are published ones."""

    calendar_per_c: float = 0.06
    """Arrhenius's law near room temperature: calendar life halves in about 12 C."""
    calendar_per_soc_pct: float = 0.01
    cycle_per_c: float = 0.015
    depth_exponent: float = 0.4
    """Of the wear for each Ah moved (a Woehler curve)."""

    def paces(self, temperature_c: float, soc_pct: float, depth_pct: float) -> tuple[float, float]:
        """Of the calendar clock and of the cycle clock."""
        warmer_c = clamp(temperature_c, -20.0, 70.0) - REFERENCE_C
        colder_c = max(_USE.cold_c - REFERENCE_C - warmer_c, 0.0)
        fuller_pct = clamp(soc_pct, 0.0, 100.0) - REFERENCE_SOC_PCT
        depth = clamp(depth_pct, 5.0, 100.0) / REFERENCE_DEPTH_PCT
        return (
            math.exp(self.calendar_per_c * warmer_c + self.calendar_per_soc_pct * fuller_pct),
            math.exp(self.cycle_per_c * warmer_c + _USE.cold_per_c * colder_c)
            * depth**self.depth_exponent,
        )


class Clocks(NamedTuple):
    """Totals, or their rates for each day."""

    days: float = 0.0
    cycles: float = 0.0
    calendar: float = 0.0
    cycling: float = 0.0
    """`calendar` and `cycling` are the days and the cycles, weighted by stress."""


class _Mark(NamedTuple):
    """Totals since the record began: the clocks, and each condition times its days."""

    days: float = 0.0
    cycles: float = 0.0
    calendar: float = 0.0
    cycling: float = 0.0
    temperature: float = 0.0
    soc: float = 0.0
    depth: float = 0.0


class PastUse(NamedTuple):
    dated: bool
    before: Clocks
    """Of the service before the record, as far as it is known or can be inferred."""
    age: Clocks
    year: Clocks
    recent: Clocks
    """Daily rates, over the past year and over its last stretch."""
    seen_days: float
    """How much of that year was recorded."""


class UseRecord(Struct, gc=False):
    dated: bool = False
    now: _Mark = _Mark()
    marks: list[_Mark] = field(default_factory=lambda: [_Mark()])
    first_cycle: float | None = None
    days_before: float = 0.0
    skipped_days: float = 0.0
    time_s: float | None = None
    conditions: OperatingConditions = OperatingConditions()
    """The last that were stated, which hold until others are."""

    def note(self, step: ForecastInput, law: StressLaw) -> None:
        if self.first_cycle is None:
            self.first_cycle, self.dated = float(step.cycle), step.time_s is not None
        if step.conditions != _UNSTATED:
            both = zip(astuple(step.conditions), astuple(self.conditions), strict=True)
            self.conditions = OperatingConditions(*(_first_known(*each) for each in both))
        now, conditions = self.now, at_reference(self.conditions)
        cycles = max(float(step.cycle) - self.first_cycle - now.cycles, 0.0)
        days = self._days_until(step.time_s) if self.dated else cycles
        calendar_pace, cycle_pace = law.paces(*conditions)
        self.now = now = _Mark(
            now.days + days,
            now.cycles + cycles,
            now.calendar + days * calendar_pace,
            now.cycling + cycles * cycle_pace,
            now.temperature + days * conditions[0],
            now.soc + days * conditions[1],
            now.depth + days * conditions[2],
        )
        if step.age_days is not None:
            self.days_before = max(float(step.age_days) - now.days - self.skipped_days, 0.0)
        if now.days - self.marks[-1].days >= _USE.mark_days:
            self.marks.append(now)
            while now.days - self.marks[1].days >= YEAR_DAYS:
                del self.marks[0]

    def clocks_at(self, cycle: float, time_s: float | None) -> Clocks:
        """Since the record began, for an estimate that may have been held back a while."""
        now = self.now
        cycles = cycle - (self.first_cycle or 0.0)
        days = now.days if self.dated else cycles
        if self.dated and time_s is not None and self.time_s is not None:
            days = max(now.days - max(self.time_s - time_s, 0.0) / DAY_S, 0.0)
        if days >= now.days and cycles >= now.cycles:
            return Clocks(now.days, now.cycles, now.calendar, now.cycling)
        past = _columns([_Mark(), *self.marks, now])
        calendar, cycling = np.interp(days, past[0], past[2]), np.interp(cycles, past[1], past[3])
        return Clocks(days, cycles, float(calendar), float(cycling))

    def past_use(self, initial_cycles: float, law: StressLaw) -> PastUse:
        now = self.now
        cycles_before = max((self.first_cycle or 0.0) + initial_cycles, 0.0)
        usual = _USE.usual_cycles_a_day if self.dated else 1.0
        if cycles_before > 0 and self.days_before > 1:
            usual = cycles_before / self.days_before
        calendar_pace, cycle_pace = law.paces(*at_reference(self.conditions))
        assumed = Clocks(1.0, usual, calendar_pace, usual * cycle_pace)
        stretch = next((m for m in self.marks[::-1] if now.days - m.days >= _USE.recent_days), None)
        whole, year, recent = (
            _daily_rates(start, now, assumed)
            for start in (_Mark(), self._year_ago(), stretch or self.marks[0])
        )
        before = self._before(cycles_before, whole)
        age = Clocks(*(earlier + since for earlier, since in zip(before, now, strict=False)))
        return PastUse(self.dated, before, age, year, recent, min(now.days, YEAR_DAYS))

    def year_conditions(self) -> OperatingConditions:
        start, now = self._year_ago(), self.now
        days = now.days - start.days

        def mean(last: float | None, total: float) -> float | None:
            return last if last is None or days <= 0 else total / days

        return OperatingConditions(
            mean(self.conditions.temperature_c, now.temperature - start.temperature),
            mean(self.conditions.mean_soc_pct, now.soc - start.soc),
            mean(self.conditions.depth_pct, now.depth - start.depth),
        )

    def seasons(self, calendar_share: float) -> tuple[Floats, Floats] | None:
        """Days into a repeat of the past year, and the days of mean use that age as much.

        None until a whole year has been seen.
        """
        if not self.dated or self.now.days < YEAR_DAYS:
            return None
        start = self._year_ago()
        past = _columns([start, *[mark for mark in self.marks if mark.days > start.days], self.now])
        days, _, calendar, cycling = past[:4] - past[:4, :1]
        by_use = cycling / cycling[-1] if cycling[-1] > 0 else days / days[-1]
        aged = calendar_share * calendar / calendar[-1] + (1 - calendar_share) * by_use
        return days, aged * days[-1]

    def _days_until(self, time_s: float | None) -> float:
        if time_s is None:
            return 0.0
        last_s, self.time_s = self.time_s, float(time_s)
        days = 0.0 if last_s is None else (self.time_s - last_s) / DAY_S
        if 0.0 <= days < _USE.longest_gap_days:
            return days
        self.skipped_days += days
        return 0.0

    def _year_ago(self) -> _Mark:
        """The totals exactly a year ago, so that each season counts once; else the first."""
        first, second = (*self.marks[:2], self.now)[:2]
        excess_days = self.now.days - first.days - YEAR_DAYS
        if excess_days <= 0:
            return first
        share = min(excess_days / (second.days - first.days), 1.0)
        return _Mark(*(a + share * (b - a) for a, b in zip(first, second, strict=True)))

    def _before(self, cycles: float, rates: Clocks) -> Clocks:
        """Earlier service is taken to have been like the recorded one, where it was not counted."""
        days = self.days_before if self.dated else cycles
        if self.dated:
            implied_cycles = days * min(rates.cycles, 1.0)
            implied_days = cycles / max(rates.cycles, _USE.usual_cycles_a_day)
            cycles = max(cycles, implied_cycles - cycles / _USE.uncounted_share)
            days = max(days, implied_days - days / _USE.uncounted_share)
        return Clocks(days, cycles, days * rates.calendar, cycles * rates.cycling / rates.cycles)


def at_reference(conditions: OperatingConditions) -> tuple[float, float, float]:
    """The temperature, charge state and depth, with the reference for any that is unknown."""
    return (
        REFERENCE_C if conditions.temperature_c is None else conditions.temperature_c,
        REFERENCE_SOC_PCT if conditions.mean_soc_pct is None else conditions.mean_soc_pct,
        REFERENCE_DEPTH_PCT if conditions.depth_pct is None else conditions.depth_pct,
    )


def _columns(marks: list[_Mark]) -> Floats:
    """A row for each field. `np.array` would take three times as long over named tuples."""
    return np.fromiter(chain.from_iterable(marks), float).reshape(len(marks), -1).T


def _first_known(stated: float | None, last: float | None) -> float | None:
    return float(stated) if stated is not None and math.isfinite(stated) else last


def _daily_rates(start: _Mark, end: _Mark, assumed: Clocks) -> Clocks:
    weight, least = _USE.usual_weight_days, _USE.least_cycles_a_day
    days = end.days - start.days + weight
    return Clocks(
        1.0,
        max((end.cycles - start.cycles + weight * assumed.cycles) / days, least),
        (end.calendar - start.calendar + weight * assumed.calendar) / days,
        max((end.cycling - start.cycling + weight * assumed.cycling) / days, least),
    )
