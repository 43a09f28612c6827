"""One column of times: how its cells are parsed, and whether they are dates."""

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import gt, lt

from firmware_bridge.logs.inference.units import quantile
from firmware_bridge.logs.parsing.columns import Column
from firmware_bridge.logs.parsing.dates import DateParser, duration_s, is_packed_date
from firmware_bridge.logs.parsing.fields import Parser
from firmware_bridge.logs.parsing.names import SCALES
from firmware_bridge.logs.parsing.numbers import is_number
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.logs.parsing.time_format import FormatParser, packed_format
from firmware_bridge.logs.parsing.zones import from_local, zone_in
from firmware_bridge.sample import is_unix_time
from firmware_bridge.units import DAY_S

_TICKS_A_SECOND = (1e9, 1e7, 1e6, 1e3, 1.0)
"""Finest first, so that a count is read as the earliest date that it can be."""
_SPREADSHEET_DAYS = (32_000, 60_000)
_SPREADSHEET_DAY_OF_1970 = 25_569
MILLISECOND_STEPS = (100, 200, 250, 500)
"""Steps that loggers take in milliseconds, and hardly ever in seconds."""
_LIKELY_DATES_S = (1.1e9, 2.5e9)
"""From 2004 to 2049."""
_ZONE_IN_BANNER = re.compile(r"(?:time ?zone|zeitzone)(.*)", re.IGNORECASE)
_DATE_IN_BANNER = re.compile(r"\d\d?/\d\d?/\d{4}")


def durations(cells: Sequence[str]) -> list[float]:
    return list(map(duration_s, cells))


def text_time_parser(table: Table, column: Column) -> Parser | None:
    """The parser of a column of dates or durations; None for one of numbers.

    The cells decide, not the name: BioLogic can write dates under `time/s`.
    """
    cells = table.head(column)[:50]
    if table.options.time_format and fits_format(table, column):
        return FormatParser(table.options.time_format)
    with_time = "dat" not in table.header.keys[column.index]
    numbers = sum(is_number(c) and not is_packed_date(c, with_time=with_time) for c in cells)
    if 2 * numbers >= len(cells):
        packed = None if table.options.time_unit else packed_format(table.head(column))
        return FormatParser(packed) if packed else None
    if any(map(math.isfinite, durations(cells))):
        return durations
    parser = DateParser()
    for date in _DATE_IN_BANNER.findall(table.banner) if table.maker else ():
        parser.read(date)
    return parser


def holds_dates(table: Table, column: Column) -> bool:
    return _mostly_reads(DateParser(), table.head(column)) or fits_format(table, column)


def fits_format(table: Table, column: Column) -> bool:
    """Whether the column is written as `--time-format` says."""
    time_format = table.options.time_format
    return bool(time_format and _mostly_reads(FormatParser(time_format), table.head(column)))


def _mostly_reads(parse: Parser, cells: Sequence[str]) -> bool:
    return 2 * sum(map(math.isfinite, parse(cells[:9]))) > len(cells[:9])


@dataclass(frozen=True)
class TimeColumn:
    """One column of a file that holds a time of some kind."""

    role: str
    column: Column
    parser: Parser
    values: Sequence[float]

    @property
    def is_of_a_test(self) -> bool:
        """Counted by an instrument from the start of a test or a step."""
        return self.role in ("test_time", "step_time")

    @property
    def is_calendar(self) -> bool:
        return isinstance(self.parser, DateParser) or self._calendar_scale() is not None

    def unix_s(self, table: Table, time_of_day: "TimeColumn | None" = None) -> Sequence[float]:
        times_s = self._as_written_s(table, time_of_day.values if time_of_day else None)
        if isinstance(self.parser, DateParser):
            is_local = not self.parser.has_zones
        else:
            is_local = self._calendar_scale() == DAY_S
        if not is_local:
            return times_s
        names = [each.column.name for each in (self, time_of_day) if each]
        named = map(zone_in, [*names, *_ZONE_IN_BANNER.findall(table.banner)])
        zone = table.options.time_zone or next(filter(None, named), None)
        return from_local(times_s, zone) if zone else times_s

    def _as_written_s(self, table: Table, clock_s: Sequence[float] | None) -> Sequence[float]:
        if isinstance(self.parser, DateParser):
            habit = table.maker.date_order if table.maker else None
            return self.parser.settle(self.values, table.options.date_order, habit, clock_s)
        scale = self._calendar_scale() or 1.0
        if scale != DAY_S:
            return (
                self.values
                if scale == 1
                else array("d", (v / round(1 / scale) for v in self.values))
            )
        days_s = [round((value - _SPREADSHEET_DAY_OF_1970) * DAY_S, 3) for value in self.values]
        return [a + b for a, b in zip(days_s, clock_s, strict=True)] if clock_s else days_s

    @property
    def is_whole_days(self) -> bool:
        day = DAY_S if isinstance(self.parser, DateParser) else 1.0
        return self._calendar_scale() in (None, DAY_S) and not any(v % day > 0 for v in self.values)

    def _calendar_scale(self) -> float | None:
        """Seconds a unit, if the numbers count from 1970, or are a spreadsheet's dates."""
        if self.parser is durations or isinstance(self.parser, DateParser):
            return None
        usual, unit = quantile(self.values), self.column.unit
        for ticks in _TICKS_A_SECOND:
            if is_unix_time(usual / ticks) and self._may_count_from_1970(ticks, usual / ticks):
                return 1 / ticks
        in_range = _SPREADSHEET_DAYS[0] < quantile(self.values, 0) <= usual < _SPREADSHEET_DAYS[1]
        dated = self.role == "date" or (self.role == "time" and usual_step(self.values) < 0.05)
        return DAY_S if in_range and dated and unit in (None, "d") else None

    def _may_count_from_1970(self, ticks: float, time_s: float) -> bool:
        """An uptime in ms or us reaches the same numbers, but with long steps and an odd date."""
        if self.column.unit:
            return ticks * SCALES[self.column.unit] > 0.9
        is_odd = not _LIKELY_DATES_S[0] < time_s < _LIKELY_DATES_S[1]
        return not (is_odd and usual_step(self.values) / ticks >= MILLISECOND_STEPS[0])


def count_falls(values: Sequence[float]) -> int:
    return sum(map(gt, values, values[1:]))


def count_rises(values: Sequence[float]) -> int:
    return sum(map(lt, values, values[1:]))


def usual_step(values: Sequence[float]) -> float:
    return quantile([abs(b - a) for a, b in pairwise(values[:5000]) if b != a])
