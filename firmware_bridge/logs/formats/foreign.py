"""Any other table of time, voltage and current. It is read whole, so that all of it is evidence."""

import math
from array import array
from collections.abc import Sequence
from itertools import compress

from firmware_bridge.logs.errors import INCOMPLETE, FileError, RowCounter
from firmware_bridge.logs.formats.measured import MeasuredColumns, measured_columns, quantity_of
from firmware_bridge.logs.inference.clock import is_newest_first, seconds_from
from firmware_bridge.logs.inference.instances import instance_field
from firmware_bridge.logs.inference.sign import directions
from firmware_bridge.logs.inference.time_choice import check_advances, check_pace, time_columns
from firmware_bridge.logs.inference.time_column import TimeColumn, text_time_parser
from firmware_bridge.logs.inference.units import Series
from firmware_bridge.logs.options import Progress, Warn
from firmware_bridge.logs.parsing.columns import Column
from firmware_bridge.logs.parsing.fields import Field, Parser, read_whole
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.logs.readings import Readings

_FLOWS = ("current", "discharge_current", "power", "discharge_power")


def read_foreign(table: Table, counter: RowCounter, warn: Warn, progress: Progress) -> Readings:
    try:
        time_roles, fields = _fields(table)
    except FileError as error:
        raise FileError(str(error), table.line) from None
    columns = read_whole(table, list(fields.values()), counter, progress, len(fields))
    values = dict(zip(fields, columns, strict=True))
    counter.finish(warn)
    if "instance" in values:
        values = _only(values, values.pop("instance"))
    if is_newest_first(values[time_roles[0]]):
        for column in values.values():
            column.reverse()
    times = [
        TimeColumn(role, fields[role].column, fields[role].parse, values.pop(role))
        for role in time_roles
    ]
    values["time_s"] = array("d", seconds_from(table, times, values["voltage"], warn))
    if not math.isfinite(sum(values["time_s"])):
        timed = list(map(math.isfinite, values["time_s"]))
        counter.left_out[INCOMPLETE] += timed.count(False)
        values = _only(values, timed)
    time_s = values.pop("time_s")
    check_advances(times[0].column.name, time_s, warn)
    if "state" in fields and not _tells_direction(table, fields["state"].column, values["state"]):
        del values["state"]
    series = {role: Series(fields[role].column, values[role]) for role in values}
    readings = MeasuredColumns(table.header, series).readings(table, time_s, warn)
    check_pace(time_s, readings.current_a, table.options.rated_ah, warn)
    return readings


def _only(values: dict[str, "array[float]"], rows: Sequence[float]) -> dict[str, "array[float]"]:
    if not any(rows):
        raise FileError("no row has a date and a time that can be read")
    return {role: array("d", compress(column, rows)) for role, column in values.items()}


def _tells_direction(table: Table, column: Column, states: Sequence[float]) -> bool:
    """A column that is not named as a state may repeat a test's name, or the C of Celsius."""
    return column in table.header.all_for("state") or len({1, 0, -1} & set(states)) > 1


def _fields(table: Table) -> tuple[list[str], dict[str, Field]]:
    """The roles of the times, best first, and every field by its role."""
    times = time_columns(table)
    columns = times | measured_columns(table.header)
    parsers: dict[str, Parser] = {}
    for role, column in columns.items():
        if role in times and (parser := text_time_parser(table, column)):
            parsers[role] = parser
        else:
            quantity = "time" if role in times else quantity_of(role)
            columns[role] = table.with_typed_unit(column, quantity)
    numeric = [role for role in columns if role not in parsers]
    parsers |= zip(numeric, table.number_parsers([columns[role] for role in numeric]), strict=True)
    if "discharge_current" in columns or "discharge_power" in columns:
        parsers |= {role: _zero_if_empty(parsers[role]) for role in _FLOWS if role in parsers}
    named = table.header.all_for("state")
    if state := table.state_among(named + table.columns()) or next(iter(named), None):
        columns["state"], parsers["state"] = state, directions
    if instance := instance_field(table):
        columns["instance"], parsers["instance"] = instance.column, instance.parse
    required = (next(iter(times)), "voltage", *_FLOWS)
    fields = {role: Field(each, parsers[role], role in required) for role, each in columns.items()}
    return list(times), fields


def _zero_if_empty(parse: Parser) -> Parser:
    return lambda cells: parse([cell.strip() or "0" for cell in cells])
