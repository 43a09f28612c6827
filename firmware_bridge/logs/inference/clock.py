"""Makes one time in seconds from whichever test times, step times and dates a file has."""

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from firmware_bridge.logs.errors import FileError, quoted
from firmware_bridge.logs.inference.time_column import (
    MILLISECOND_STEPS,
    TimeColumn,
    count_falls,
    count_rises,
    durations,
    usual_step,
)
from firmware_bridge.logs.inference.units import quantile, scaled
from firmware_bridge.logs.options import Warn
from firmware_bridge.logs.parsing.dates import DateParser
from firmware_bridge.logs.parsing.makers import BIOLOGIC, NEWARE
from firmware_bridge.logs.parsing.names import SCALES, UNITS
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.logs.parsing.time_format import FormatParser, packed_format
from firmware_bridge.logs.parsing.zones import zone_in
from firmware_bridge.units import DAY_S

_USUAL_STEP_S = (0.09, 999.0)
_LIKE_A_ZONE = re.compile(r"\b(?:[A-Z]{2,3}T|[A-Z][a-z]{3,}/[A-Z][a-z_]+)[)\]]")
_BIOLOGIC_START = re.compile(r"Acquisition started on : *(.+)")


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
    if pair := _day_and_time_of_day(times):
        return pair[0].unix_s(table, pair[1])
    is_best = dates and elapsed and (dates is times[0] or _is_a_steps_time(elapsed, dates))
    if dates and (elapsed is None or (is_best and not table.maker)):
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


def _day_and_time_of_day(times: Sequence[TimeColumn]) -> tuple[TimeColumn, TimeColumn] | None:
    """Where a moment is written in two columns."""
    clock = next((each for each in times if each.role == "time"), None)
    days = next((each for each in times if each.role == "date" and each.is_calendar), None)
    if not (clock and days and days.is_whole_days):
        return None
    if isinstance(clock.parser, FormatParser) and not clock.parser.has_year:
        return days, replace(clock, values=[each % DAY_S for each in clock.values])
    return (days, clock) if clock.parser is durations else None


def _is_a_steps_time(elapsed: TimeColumn, dates: TimeColumn) -> bool:
    """It keeps running back, while the dates rise in every row."""
    return count_falls(elapsed.values) > 1 and count_rises(dates.values) == len(dates.values) - 1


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
        rises = count_rises(elapsed[0].values)
        for other in elapsed[1:]:
            if not count_falls(other.values) and count_rises(other.values) >= rises:
                first, second = quoted(elapsed[0].column.name), quoted(other.column.name)
                warn(f"{first} runs back, so the time is taken from {second} (see --time-column)")
                return other
    return next(iter(elapsed), None)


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
    step = usual_step(values)
    # A cell does not go from full to empty in a few minutes.
    swing = quantile(voltage_v, 0.98) > 1.12 * quantile(voltage_v, 0.02)
    brief = len(voltage_v) > 30 and max(values) - min(values) < 200
    like_ms = any(abs(step / usual - 1) < 0.05 for usual in MILLISECOND_STEPS)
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


def _past_midnight(clock_s: Sequence[float]) -> Sequence[float]:
    if max(clock_s) >= DAY_S:
        return clock_s
    days, unwound = 0, array("d", clock_s[:1])
    for earlier, later in pairwise(clock_s):
        days += (earlier - later > DAY_S / 2) - (later - earlier > DAY_S * 0.9)
        unwound.append(later + days * DAY_S)
    return unwound


def is_newest_first(values: Sequence[float]) -> bool:
    return count_falls(values) > 9 * count_rises(values)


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
