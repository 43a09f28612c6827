"""Makes one time in seconds from whichever test times, step times and dates a file has."""

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import gt

from firmware_bridge.logs.faults import FileError, quoted
from firmware_bridge.logs.formats.makers import BIOLOGIC, NEWARE
from firmware_bridge.logs.inference.columns import Column
from firmware_bridge.logs.inference.names import SCALES, UNITS
from firmware_bridge.logs.inference.units import quantile, scaled
from firmware_bridge.logs.options import Warn
from firmware_bridge.logs.parsing.dates import DAY_S, DateParser, duration_s, is_packed_date
from firmware_bridge.logs.parsing.fields import Parser
from firmware_bridge.logs.parsing.numbers import is_number
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.logs.parsing.time_format import FormatParser, packed_format
from firmware_bridge.logs.parsing.zones import from_local, zone_in
from firmware_bridge.sample import is_unix_time

_TICKS_A_SECOND = (1e9, 1e7, 1e6, 1e3, 1.0)
"""Finest first, so that a count is read as the earliest date that it can be."""
_SPREADSHEET_DAYS = (32_000, 60_000)
_SPREADSHEET_DAY_OF_1970 = 25_569
_USUAL_STEP_S = (0.09, 999.0)
_MILLISECOND_STEPS = (100, 200, 250, 500)
"""Steps that loggers take in milliseconds, and hardly ever in seconds."""
_LIKELY_DATES_S = (1.1e9, 2.5e9)
"""From 2004 to 2049."""
_ZONE_IN_BANNER = re.compile(r"(?:time ?zone|zeitzone)(.*)", re.IGNORECASE)
_LIKE_A_ZONE = re.compile(r"\b(?:[A-Z]{2,3}T|[A-Z][a-z]{3,}/[A-Z][a-z_]+)[)\]]")
_DATE_IN_BANNER = re.compile(r"\d\d?/\d\d?/\d{4}")
_BIOLOGIC_START = re.compile(r"Acquisition started on : *(.+)")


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
        dated = self.role == "date" or (self.role == "time" and _usual_step(self.values) < 0.05)
        return DAY_S if in_range and dated and unit in (None, "d") else None

    def _may_count_from_1970(self, ticks: float, time_s: float) -> bool:
        """An uptime in ms or us reaches the same numbers, but with long steps and an odd date."""
        if self.column.unit:
            return ticks * SCALES[self.column.unit] > 0.9
        is_odd = not _LIKELY_DATES_S[0] < time_s < _LIKELY_DATES_S[1]
        return not (is_odd and _usual_step(self.values) / ticks >= _MILLISECOND_STEPS[0])


def seconds_from(
    table: Table, times: Sequence[TimeColumn], voltage_v: Sequence[float], warn: Warn
) -> Sequence[float]:
    """Unix time where the file has dates, else elapsed seconds. `times` is best first.

    An instrument's own elapsed time is finer than its dates, and knows no daylight saving,
    so it sets the pace and the dates set only the start.
    """
    dates = next((each for each in times if each.is_calendar), None)
    elapsed = _steadiest([each for each in times if not each.is_calendar], warn)
    if dates:
        _note_assumptions(table, dates, warn)
    time_of_day = elapsed and elapsed.role == "time" and elapsed.parser is durations
    days = next((each for each in times[1:] if each.is_calendar and each.is_whole_days), None)
    if days and dates and isinstance(dates.parser, FormatParser) and not dates.parser.has_year:
        return days.unix_s(table, replace(dates, values=[each % DAY_S for each in dates.values]))
    if dates and time_of_day and dates.is_whole_days:
        return dates.unix_s(table, elapsed)
    # A step's time under a plain name gives way to dates that are as fine as it is.
    falls = count_falls(elapsed.values) if elapsed else 0
    are_finer = falls > 1 and dates and count_falls(dates.values[::-1]) == len(dates.values) - 1
    if dates and (elapsed is None or (not table.maker and (dates is times[0] or are_finer))):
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


def _note_assumptions(table: Table, dates: TimeColumn, warn: Warn) -> None:
    name, options = dates.column.name, table.options
    if isinstance(dates.parser, FormatParser) and not options.time_format:
        read_as = f"read as {dates.parser.time_format} (see --time-format)"
        warn(f"{quoted(name)} is a date packed into a number: {read_as}")
    if _LIKE_A_ZONE.search(name) and not (zone_in(name) or options.time_zone):
        warn(f"the zone in {quoted(name)} is not known: read as UTC (see --time-zone)")


def _steadiest(elapsed: Sequence[TimeColumn], warn: Warn) -> TimeColumn | None:
    """The best name, unless it keeps running back and another column runs on in step with it."""
    if len(elapsed) > 1 and count_falls(elapsed[0].values):
        rises = count_falls(elapsed[0].values[::-1])
        for other in elapsed[1:]:
            if not count_falls(other.values) and count_falls(other.values[::-1]) >= rises:
                names = quoted(elapsed[0].column.name), quoted(other.column.name)
                warn(
                    "{} runs back, so the time is taken from {} (see --time-column)".format(*names)
                )
                return other
    return next(iter(elapsed), None)


def count_falls(values: Sequence[float]) -> int:
    return sum(map(gt, values, values[1:]))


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
    name, flag = quoted(elapsed.column.name), table.options.time_unit
    stated = table.header.unit_in_name(elapsed.column, "time") if flag else elapsed.column.unit
    shown = _unit_shown_by_dates(elapsed.values, dates_s)
    unit = flag or shown or stated
    if flag and (shown or stated or flag) != flag:
        source = "dates show" if shown else "name says"
        warn(
            f"{name} is read in {flag}, as --time-unit asks, though the {source} {shown or stated}"
        )
    elif not flag and stated not in (None, unit):
        warn(f"the dates show that {name} counts in {unit}, not in {stated} (see --time-unit)")
    if flag and (packed := packed_format(table.head(elapsed.column))):
        warn(f"{name} looks like a date packed into a number: give --time-format {packed} instead")
    if unit is None and not (table.maker and table.maker.bare_units_are_si):
        _check_like_seconds(name, elapsed.values, voltage_v)
        warn(f"{name} has no unit: read as seconds (see --time-unit)")
    return scaled(elapsed.values, SCALES[unit or "s"])


def _check_like_seconds(name: str, values: Sequence[float], voltage_v: Sequence[float]) -> None:
    step = _usual_step(values)
    # A cell does not go from full to empty in a few minutes.
    swing = quantile(voltage_v, 0.98) > 1.12 * quantile(voltage_v, 0.02)
    brief = len(voltage_v) > 30 and max(values) - min(values) < 200
    like_ms = any(abs(step / usual - 1) < 0.05 for usual in _MILLISECOND_STEPS)
    if step < _USUAL_STEP_S[0] or step > _USUAL_STEP_S[1] or (swing and brief) or like_ms:
        units = ("us", "ms", "s") if step > 20 else ("s", "min", "h", "d")
        choices = ", ".join(f"{unit} for {step * SCALES[unit]:.3g} s" for unit in units)
        raise FileError(
            f"{name} has no unit, and its steps of {step:.3g} may not be seconds: "
            f"give --time-unit ({choices} between rows)"
        )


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
    return count_falls(values) > 9 * count_falls(values[::-1])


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
