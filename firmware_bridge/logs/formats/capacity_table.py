"""Reads a table of cycle and capacity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from firmware_bridge.logs.faults import FileError, errors_naming, quoted
from firmware_bridge.logs.inference.clock import TimeColumn, text_time_parser
from firmware_bridge.logs.inference.columns import SCALES, Column
from firmware_bridge.logs.inference.units import quantile, scaled
from firmware_bridge.logs.options import AS_WRITTEN, LogOptions, Warn, ignore
from firmware_bridge.logs.parsing.fields import Field, overfull_row, unreadable_cell
from firmware_bridge.logs.parsing.numbers import is_blank
from firmware_bridge.logs.parsing.opening import holds_log, open_table
from firmware_bridge.logs.parsing.table import Table

MAX_ROWS = 200_000
MAX_CYCLE = 1_000_000

_LIKELY_SHARE_OF_RATED = (0.2, 2.5)
_POSSIBLE_SHARE_OF_RATED = (0.01, 100.0)
_A_LOG = "a log, not a table of cycle and capacity: `fadewatch replay` reads it"


@dataclass(frozen=True)
class CapacityTable:
    """In the order of the cycles."""

    cycles: list[float]
    capacity_ah: list[float]
    time_s: list[float] | None = None


@dataclass(frozen=True)
class _Row:
    line: int
    cycle: float
    capacity: float
    time: float


def is_capacity_table(path: Path, options: LogOptions = AS_WRITTEN) -> bool:
    with errors_naming(path):
        table = open_table(path, options, lambda each: holds_log(each) or each.is_capacity_table)
        if table is None:
            return False
        if holds_log(table.header):
            return _has_a_row_a_cycle(table)
        header = table.header
        in_part = header.has("cycle", "capacity") and not header.has("voltage", "current")
        return header.is_capacity_table or in_part


def read_capacity_table(
    path: Path, options: LogOptions = AS_WRITTEN, *, warn: Warn = ignore
) -> CapacityTable:
    notes: list[str] = []
    with errors_naming(path):
        table = open_table(path, options, lambda each: each.is_capacity_table)
        if table is None or (holds_log(table.header) and not _has_a_row_a_cycle(table)):
            raise FileError(_A_LOG)
        fields, time_role = _fields(table)
        rows = _in_cycle_order(_rows(table, fields, notes.append), notes.append)
        capacities = _each_cycles_own(rows, notes.append)
        result = CapacityTable(
            [row.cycle for row in rows],
            list(scaled(capacities, SCALES[_unit(fields[1].column, capacities, options)])),
            _times_s(table, time_role, fields[2], rows) if time_role else None,
        )
    for note in notes:
        warn(f"{path}: {note}")
    return result


def _has_a_row_a_cycle(table: Table) -> bool:
    """A cycler's summary has the same columns as its log."""
    if not table.header.is_capacity_table:
        return False
    cycles = table.head(table.header.require("cycle", either=True))
    return len(set(cycles)) > max(1, 0.9 * len(cycles))


def _fields(table: Table) -> tuple[list[Field], str | None]:
    """The cycle, the capacity and perhaps a time, with that time's role."""
    header = table.header
    try:
        columns = [header.require("cycle"), header.require("capacity")]
        roles = (
            ("time",) if table.options.time_column else ("end_time", "date", "test_time", "time")
        )
        role, time = next(((r, found) for r in roles if (found := header.find(r))), (None, None))
    except FileError as error:
        raise FileError(str(error), table.line) from None
    columns[1] = table.with_typed_unit(columns[1], "capacity")
    if time and (parse_time := text_time_parser(table, time)):
        return [*map(Field, columns, table.number_parsers(columns)), Field(time, parse_time)], role
    columns += [time] if time else []
    return list(map(Field, columns, table.number_parsers(columns))), role


def _rows(table: Table, fields: Sequence[Field], warn: Warn) -> list[_Row]:
    rows: list[_Row] = []
    skipped: list[int] = []
    for block in table.blocks():
        if block.overfull:
            raise overfull_row(block.overfull[0])
        cells = [block.columns[field.column.index] for field in fields]
        values = [field.parse(column) for field, column in zip(fields, cells, strict=True)]
        for index, line in enumerate(block.lines):
            cycle, capacity = values[0][index], values[1][index]
            if math.isfinite(cycle + capacity):
                rows.append(_Row(line, cycle, capacity, values[-1][index]))
            elif _has_text(fields, (cells[0][index], cells[1][index]), (cycle, capacity), line):
                skipped.append(line)
        if len(rows) + len(skipped) > MAX_ROWS:
            raise FileError(f"more than the limit of {MAX_ROWS:,} rows for a table of capacities")
    if not rows:
        raise FileError("no row has a cycle and a capacity", skipped[0] if skipped else None)
    if skipped:
        warn(
            f"left out {len(skipped)} row(s) with no cycle or capacity, first on line {skipped[0]}"
        )
    return rows


def _has_text(
    fields: Sequence[Field], cells: tuple[str, str], values: tuple[float, float], line: int
) -> bool:
    """For a row that is no measurement. Refuses one that was meant to be: each row counts here."""
    if any(map(math.isfinite, values)):
        for field, cell, value in zip(fields, cells, values, strict=False):
            if not math.isfinite(value) and not is_blank(cell):
                raise unreadable_cell(cell, field.column, line)
    return any(cell.strip() for cell in cells)


def _in_cycle_order(rows: list[_Row], warn: Warn) -> list[_Row]:
    for row in rows:
        if not 0 <= row.cycle <= MAX_CYCLE:
            raise FileError(f"cycle {row.cycle:g} is not between 0 and {MAX_CYCLE:,}", row.line)
    distinct = len({row.cycle for row in rows})
    back = next((b for a, b in pairwise(rows) if b.cycle < a.cycle), None)
    if back and distinct < len(rows):
        cause = f"the count goes back to cycle {back.cycle:g}: a file holds one battery, counted on"
        raise FileError(cause, back.line)
    if 1 < distinct <= len(rows) / 2:
        again = next(b for a, b in pairwise(rows) if b.cycle == a.cycle)
        cause = (
            f"cycle {again.cycle:g} comes again, as most do: give one battery, and a row a cycle"
        )
        raise FileError(cause, again.line)
    if back:
        warn("the rows were put in the order of their cycles")
    return sorted(rows, key=lambda row: row.cycle)


def _each_cycles_own(rows: Sequence[_Row], warn: Warn) -> list[float]:
    """Capacities, also where they are written as negative, or as Arbin's running total."""
    sign = -1 if all(row.capacity <= 0 for row in rows) else 1
    for row in rows:
        if sign * row.capacity < 0:
            raise FileError(f"a capacity of {row.capacity:g} is negative", row.line)
    values = [abs(row.capacity) for row in rows]
    if not any(values):
        raise FileError("every capacity is 0")
    gains = [later - earlier for earlier, later in pairwise(values)]
    every_cycle = all(later.cycle - earlier.cycle == 1 for earlier, later in pairwise(rows))
    if len(gains) > 2 and every_cycle and min(gains) >= 0 and quantile(gains) > 0.5 * values[0]:
        warn("the capacity is a running total, so each cycle's own part was taken")
        return [values[0], *(round(gain, 12) for gain in gains)]
    return values


def _unit(column: Column, values: Sequence[float], options: LogOptions) -> str:
    name, usual, rated_ah = quoted(column.name), quantile(values, 0.75), options.rated_ah
    if column.unit and (options.capacity_unit or not rated_ah):
        return column.unit
    flags = "give --capacity-unit Ah or --capacity-unit mAh"
    if not rated_ah:
        raise FileError(f"{name} has no unit: {flags}")
    low, high = _POSSIBLE_SHARE_OF_RATED if column.unit else _LIKELY_SHARE_OF_RATED
    for unit in [column.unit] if column.unit else ["Ah", "mAh"]:
        if low <= usual * SCALES[unit] / rated_ah <= high:
            return unit
    raise FileError(
        f"{usual:.5g} under {name} does not fit a rated {rated_ah:g} Ah: "
        f"check --rated-ah, or {flags}"
    )


def _times_s(table: Table, role: str, field: Field, rows: Sequence[_Row]) -> list[float] | None:
    """When each cycle ended; None unless every row says so, since a forecast can do without."""
    times = TimeColumn("date", field.column, field.parse, [row.time for row in rows])
    if not math.isfinite(sum(times.values)):
        return None
    if times.is_calendar:
        times_s = times.unix_s(table)
    elif field.column.unit and role != "date":
        times_s = scaled(times.values, SCALES[field.column.unit])
    else:
        return None
    return list(times_s) if all(a <= b for a, b in pairwise(times_s)) else None
