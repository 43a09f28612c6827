"""Makes one time in seconds from whichever test times, step times and dates a file has."""

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from firmware_bridge.logs.faults import FileError, quoted
from firmware_bridge.logs.formats.makers import BIOLOGIC, NEWARE
from firmware_bridge.logs.inference.columns import SCALES, UNITS, Column
from firmware_bridge.logs.inference.units import quantile, scaled
from firmware_bridge.logs.options import Warn
from firmware_bridge.logs.parsing.dates import DAY_S, DateParser, duration_s, is_packed_date
from firmware_bridge.logs.parsing.fields import Parser
from firmware_bridge.logs.parsing.numbers import is_number
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.sample import is_unix_time

_TICKS_A_SECOND = (1e9, 1e7, 1e6, 1e3, 1.0)
"""Finest first, so that a count is read as the earliest date that it can be."""
_SPREADSHEET_DAYS = (32_000, 60_000)
_SPREADSHEET_DAY_OF_1970 = 25_569
_USUAL_STEP_S = (0.09, 999.0)
_DATE_IN_BANNER = re.compile(r"\d\d?/\d\d?/\d{4}")
_BIOLOGIC_START = re.compile(r"Acquisition started on : *(.+)")


def durations(cells: Sequence[str]) -> list[float]:
    return list(map(duration_s, cells))


def text_time_parser(table: Table, column: Column) -> Parser | None:
    """The parser of a column of dates or durations; None for one of numbers.

    The cells decide, not the name: BioLogic can write dates under `time/s`.
    """
    cells = table.head(column)[:50]
    with_time = "dat" not in table.header.keys[column.index]
    numbers = sum(is_number(c) and not is_packed_date(c, with_time=with_time) for c in cells)
    if 2 * numbers >= len(cells):
        return None
    if any(map(math.isfinite, durations(cells))):
        return durations
    parser = DateParser()
    for date in _DATE_IN_BANNER.findall(table.banner) if table.maker else ():
        parser.read(date)
    return parser


def holds_dates(table: Table, column: Column) -> bool:
    cells = table.head(column)[:9]
    return 2 * sum(map(math.isfinite, DateParser()(cells))) > len(cells)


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
        clock_s = time_of_day.values if time_of_day else None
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
            if is_unix_time(usual / ticks) and (unit != "ms" or ticks > 1):
                return 1 / ticks
        in_range = _SPREADSHEET_DAYS[0] < quantile(self.values, 0) <= usual < _SPREADSHEET_DAYS[1]
        dated = self.role == "date" or (self.role == "time" and _usual_step(self.values) < 0.05)
        return DAY_S if in_range and dated and unit in (None, "d") else None


def seconds_from(
    table: Table, times: Sequence[TimeColumn], voltage_v: Sequence[float], warn: Warn
) -> Sequence[float]:
    """Unix time where the file has dates, else elapsed seconds. `times` is best first.

    An instrument's own elapsed time is finer than its dates, and knows no daylight saving,
    so it sets the pace and the dates set only the start.
    """
    dates = next((each for each in times if each.is_calendar), None)
    elapsed = next((each for each in times if not each.is_calendar), None)
    time_of_day = elapsed and elapsed.role == "time" and elapsed.parser is durations
    if dates and time_of_day and dates.is_whole_days:
        return dates.unix_s(table, elapsed)
    if dates and (elapsed is None or (dates is times[0] and not table.maker)):
        dates_s = dates.unix_s(table)
        if dates.is_whole_days and len(set(dates_s)) < len(dates_s) / 2:
            raise FileError(
                f"{quoted(dates.column.name)} has no time of day: name a column with --time-column"
            )
        return _run_forward(dates_s, (), warn) if table.maker else dates_s
    assert elapsed is not None
    dates_s = _dates_if_clear(table, dates, warn)
    elapsed_s = _elapsed_s(table, elapsed, dates_s, voltage_v, warn)
    restarts = elapsed.role == "step_time" or (elapsed.role == "time" and table.maker is NEWARE)
    if table.maker or dates_s or elapsed.is_of_a_test or table.header.has("state"):
        elapsed_s = _run_forward(elapsed_s, dates_s, warn, restarts=restarts)
    starts = (date - since for date, since in zip(dates_s, elapsed_s, strict=False))
    start_s = next(filter(math.isfinite, starts), None) or _start_in_banner(table)
    return array("d", (round(start_s + each, 6) for each in elapsed_s)) if start_s else elapsed_s


def _dates_if_clear(table: Table, dates: TimeColumn | None, warn: Warn) -> Sequence[float]:
    if dates is None or dates.is_whole_days:
        return ()
    try:
        return dates.unix_s(table)
    except FileError as error:
        if table.options.date_order:
            raise
        warn(f"times count from the start of the test, since {error}")
        return ()


def _start_in_banner(table: Table) -> float:
    if table.maker is BIOLOGIC and (started := _BIOLOGIC_START.search(table.banner)):
        parser = DateParser()
        start_s = parser.settle(parser([started[1]]), None, BIOLOGIC.date_order)[0]
        return start_s if math.isfinite(start_s) else 0.0
    return 0.0


def _elapsed_s(
    table: Table,
    elapsed: TimeColumn,
    dates_s: Sequence[float],
    voltage_v: Sequence[float],
    warn: Warn,
) -> Sequence[float]:
    if elapsed.parser is durations:
        values = _clock_face_s(table, elapsed)
        return values if table.maker or elapsed.is_of_a_test else _past_midnight(values)
    name, stated = quoted(elapsed.column.name), elapsed.column.unit
    unit = table.options.time_unit or _unit_shown_by_dates(elapsed.values, dates_s) or stated
    if stated not in (None, unit):
        warn(f"the dates show that {name} counts in {unit}, not in {stated} (see --time-unit)")
    if unit is None and not (table.maker and table.maker.bare_units_are_si):
        step = _usual_step(elapsed.values)
        # A cell does not go from full to empty in a few minutes.
        swing = quantile(voltage_v, 0.98) > 1.12 * quantile(voltage_v, 0.02)
        brief = len(voltage_v) > 30 and max(elapsed.values) - min(elapsed.values) < 200
        if step < _USUAL_STEP_S[0] or step > _USUAL_STEP_S[1] or (swing and brief):
            raise FileError(
                f"{name} has no unit, and its steps of {step:.3g} may not be seconds: "
                "give --time-unit s, ms, min, h or d"
            )
        warn(f"{name} has no unit: read as seconds (see --time-unit)")
    return scaled(elapsed.values, SCALES[unit or "s"])


def _clock_face_s(table: Table, elapsed: TimeColumn) -> Sequence[float]:
    """`12:30` is hours and minutes, or minutes and seconds."""
    column = elapsed.column
    cells = table.head(column)
    if any(cell.count(":") > 1 or "m" in cell.lower() for cell in cells):
        return elapsed.values
    key = table.header.keys[column.index]
    unit = table.options.time_unit or column.unit
    if unit == "min" or key.endswith("mmss"):
        return scaled(elapsed.values, 1 / 60)
    if unit == "h" or key.endswith("hmm"):
        return elapsed.values
    raise FileError(
        f"{quoted(cells[-1])} under {quoted(column.name)} could start with hours or minutes: "
        "give --time-unit h or --time-unit min"
    )


def _unit_shown_by_dates(elapsed: Sequence[float], dates_s: Sequence[float]) -> str | None:
    """Compares the two over stretches that are long enough for dates cut to the minute."""
    stretch_s = 10.0 if any(date % 60 > 0 for date in dates_s) else 600.0
    ratios, counted, dated_s = [], 0.0, 0.0
    for (e0, d0), (e1, d1) in pairwise(zip(elapsed, dates_s, strict=False)):
        if e1 >= e0 and d1 >= d0:
            counted, dated_s = counted + e1 - e0, dated_s + d1 - d0
        if dated_s >= stretch_s and counted:
            ratios.append(dated_s / counted)
            counted = dated_s = 0.0
    ratio = quantile(ratios) if len(ratios) > 2 else math.nan
    return next((unit for unit in UNITS["time"] if 0.8 < ratio / SCALES[unit] < 1.25), None)


def _usual_step(values: Sequence[float]) -> float:
    return quantile([abs(b - a) for a, b in pairwise(values[:5000]) if b != a])


def _past_midnight(clock_s: Sequence[float]) -> Sequence[float]:
    if max(clock_s) >= DAY_S:
        return clock_s
    days, unwound = 0, array("d", clock_s[:1])
    for earlier, later in pairwise(clock_s):
        days += (earlier - later > DAY_S / 2) - (later - earlier > DAY_S * 0.9)
        unwound.append(later + days * DAY_S)
    return unwound


def is_newest_first(values: Sequence[float]) -> bool:
    falls = sum(later < earlier for earlier, later in pairwise(values))
    return falls > 9 * sum(later > earlier for earlier, later in pairwise(values))


def _run_forward(
    raw_s: Sequence[float], dates_s: Sequence[float], warn: Warn, *, restarts: bool = False
) -> Sequence[float]:
    """Mend a time that jumps back: for a row or a step, and then returns, or for good."""
    mended = array("d", raw_s[:1])
    date_grain_s = 1.5 if any(date % 60 > 0 for date in dates_s) else 90.0
    offset_s, jumps = 0.0, 0
    left: tuple[float, float] | None = None  # The time before a jump, and the offset that it had.
    for index, (before, now) in enumerate(pairwise(raw_s), 1):
        if now < before:
            jumps += 1
            left = None if restarts else (before, offset_s)
            gap_s = now if restarts or now < min(before / 2, 60.0) else 0.0
            dated_gap_s = dates_s[index] - dates_s[index - 1] if dates_s else math.nan
            if dated_gap_s >= 0 and abs(dated_gap_s - gap_s) > date_grain_s:
                gap_s = dated_gap_s
            offset_s = mended[-1] + gap_s - now
        elif left and now >= left[0]:
            if now - before > (offset_s - left[1]) / 2:
                offset_s = left[1]
            left = None
        mended.append(max(round(now + offset_s, 6) if offset_s else now, mended[-1]))
    if jumps and not restarts:
        warn(f"the time jumps back {jumps} time(s), and was made to run on")
    return mended
