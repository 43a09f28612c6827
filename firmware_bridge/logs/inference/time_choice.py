"""Chooses the columns that a log's time comes from, by their values as well as their names."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from firmware_bridge.logs.errors import FileError, quoted
from firmware_bridge.logs.inference.time_column import (
    TimeColumn,
    count_falls,
    count_rises,
    fits_format,
    holds_dates,
    text_time_parser,
)
from firmware_bridge.logs.inference.units import quantile
from firmware_bridge.logs.options import Warn
from firmware_bridge.logs.parsing.columns import TIME_ROLES, Column
from firmware_bridge.logs.parsing.numbers import PLAIN_NUMBERS
from firmware_bridge.logs.parsing.table import Table

_MOST_SPARES = 3
_TIME_WORD = re.compile("time|zeit|temps|tiempo|elapsed|时间|clock|epoch|unix|utc|logged|created")
_DIGIT = re.compile(r"\d")
_CHANGES_TO_ADVANCE = 8
_ROWS_TO_ADVANCE = 3
_LONGEST_USUAL_STEP_S = 6 * 3600.0
_MOST_CAPACITIES_ONE_WAY = 4.0


def time_columns(table: Table) -> dict[str, Column]:
    """By role, the best first. A spare can stand in for a time that runs back."""
    header = table.header
    named: dict[str, list[Column]] = {role: header.all_for(role) for role in TIME_ROLES}
    is_dated = any(holds_dates(table, each) and advances(table, each) for each in named["time"])
    if not table.options.time_column and not is_dated:
        dates = date_columns(table)
        named["date"] += dates if len(dates) == 1 else [c for c in dates if advances(table, c)]
    found = _first_usable(table, named)
    others = [each for each in _other_counts(table, found) if not holds_dates(table, each)]
    if not is_dated and (unix := [each for each in others if _counts_from_1970(table, each)]):
        found.setdefault("date", unix[0])
        others = [each for each in others if each not in unix]
    if not found and others:
        found["time"] = others.pop(0)
    if not found:
        # It may advance further down; if not, `check_advances` says so.
        rest = [(role, columns[0]) for role, columns in named.items() if columns]
        if not rest:
            raise header.lacks("time")
        found = dict(rest[:1])
    if list(found) == ["date"] and table.options.time_unit:
        found["date"] = replace(found["date"], unit=table.options.time_unit)
    if table.options.time_format:
        _check_format_fits(table, list(found.values()))
    # A maker's test time is the right column, even where it has a fault.
    if list(found) == ["date"] or (table.maker and "test_time" in found):
        return found
    return found | {f"spare_time{place}": column for place, column in enumerate(others)}


def _first_usable(table: Table, named: dict[str, list[Column]]) -> dict[str, Column]:
    """At most one column for each role, and no column for two."""
    found: dict[str, Column] = {}
    for role, columns in named.items():
        taken = {column.index for column in found.values()}
        usable = (c for c in columns if c.index not in taken and _may_be_the_time(table, c))
        if column := next(usable, None):
            found[role] = column
    return found


def date_columns(table: Table) -> list[Column]:
    return [column for column in table.columns() if holds_dates(table, column)]


def advances(table: Table, column: Column) -> bool:
    """Whether its first cells keep changing, as a test's number or its start do not."""
    cells = [cell for cell in table.head(column) if _DIGIT.search(cell)]
    changes = sum(earlier != later for earlier, later in pairwise(cells))
    needed = 1 if holds_dates(table, column) else min(_CHANGES_TO_ADVANCE, len(cells) // 4)
    return bool(cells) and changes >= needed


def _may_be_the_time(table: Table, column: Column) -> bool:
    """A date with no time of day does stay the same."""
    is_a_day = holds_dates(table, column) and ":" not in table.head(column)[0]
    return is_a_day or len(table.head(column)) == 1 or advances(table, column)


def _check_format_fits(table: Table, columns: Sequence[Column]) -> None:
    if not any(fits_format(table, column) for column in columns):
        cell = quoted(next(iter(table.head(columns[0])), ""))
        raise FileError(f"--time-format does not fit {cell} under {quoted(columns[0].name)}")


def _other_counts(table: Table, found: dict[str, Column]) -> list[Column]:
    """Columns under other names that tell of time, and whose first numbers keep rising."""
    if table.options.time_column:
        return []
    taken = {column.index for column in found.values()}
    counts: list[Column] = []
    for index, key in enumerate(table.header.keys):
        column = table.header.column_at(index, "time")
        unit = table.header.unit_in_name(column, "time")
        if index not in taken and (unit in ("s", "ms", "us") or _TIME_WORD.search(key)):
            parse = text_time_parser(table, column) or PLAIN_NUMBERS
            values = parse(table.head(column))
            rises = count_rises(values)
            if rises > 0.8 * len(values) and not count_falls(values):
                counts.append(column)
        if len(counts) == _MOST_SPARES:
            break
    return counts


def _counts_from_1970(table: Table, column: Column) -> bool:
    values = PLAIN_NUMBERS(table.head(column)[:50])
    return TimeColumn("time", column, PLAIN_NUMBERS, values).is_calendar


def check_advances(name: str, time_s: Sequence[float], warn: Warn) -> None:
    """A time that stands still is refused; one that runs back is passed on, with a warning."""
    advice = "name the log's own time with --time-column"
    if len(time_s) >= _ROWS_TO_ADVANCE and min(time_s) == max(time_s):
        raise FileError(f"the time under {quoted(name)} never advances: {advice}")
    if falls := count_falls(time_s):
        warn(
            f"the time under {quoted(name)} runs back {falls} time(s): if it is a step's, {advice}"
        )
    elif len(time_s) > 20 and count_rises(time_s) < len(time_s) / 20:
        warn(f"the time under {quoted(name)} stands still in most rows: {advice}")


def check_pace(
    time_s: Sequence[float], current_a: Sequence[float], rated_ah: float | None, warn: Warn
) -> None:
    """Warns of a pace that no battery's log has, as when milliseconds are read as seconds."""
    steps_s = [later - earlier for earlier, later in pairwise(time_s[:5000])]
    step_s = quantile([step for step in steps_s if step > 0])
    advice = "check --time-unit and --current-unit"
    if step_s > _LONGEST_USUAL_STEP_S and len(steps_s) > 10:
        warn(
            f"the rows are {step_s / 3600:.3g} h apart, too far to count charge: check --time-unit"
        )
    elif rated_ah and math.isfinite(step_s):
        run_ah = longest_ah = 0.0
        for amperes, each_s in zip(current_a, steps_s, strict=False):
            charge_ah = amperes * min(max(each_s, 0), 2 * step_s) / 3600
            run_ah = max(run_ah - charge_ah, 0.0)
            longest_ah = max(longest_ah, run_ah)
        if longest_ah > _MOST_CAPACITIES_ONE_WAY * rated_ah:
            warn(f"{longest_ah:.3g} Ah flow out of a rated {rated_ah:g} Ah: {advice}")
