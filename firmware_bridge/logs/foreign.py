"""Any other table of time, voltage and current. It is read whole, so that all of it is evidence."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

from firmware_bridge.logs import units
from firmware_bridge.logs.clean import has_clean_names
from firmware_bridge.logs.clock import Times, is_newest_first, seconds_from, text_time_parser
from firmware_bridge.logs.columns import SCALES, TIME_ROLES, Column, Header
from firmware_bridge.logs.faults import INCOMPLETE, FileError, Tally
from firmware_bridge.logs.fields import Field, Parser, read_fields
from firmware_bridge.logs.makers import maker_of
from firmware_bridge.logs.options import Progress, Warn
from firmware_bridge.logs.readings import Readings
from firmware_bridge.logs.sign import (
    directions,
    doubt_stated_sign,
    sign_from_voltage,
    signed_by_state,
)
from firmware_bridge.logs.table import Table
from firmware_bridge.logs.units import Series, scaled

MAX_VALUES = 100_000_000
"""Rows times the columns that are used: 20 million rows of a cycler's export."""

_QUANTITIES = {
    "voltage": "voltage",
    "current": "current",
    "temperature": "temperature",
    "load_current": "current",
}


@dataclass(frozen=True)
class Measured:
    """The columns of a log besides its time, by role; a cell's role is `cell` and its place."""

    series: dict[str, Series]

    def readings(self, table: Table, time_s: Sequence[float], warn: Warn) -> Readings:
        options, series = table.options, self.series
        voltage, current = series["voltage"], series["current"]
        if table.maker and table.maker.bare_units_are_si and not current.column.unit:
            current = Series(replace(current.column, unit="A"), current.values)
        volts = units.voltage_unit(voltage, options.voltage_unit, warn)
        amperes = units.current_unit(current, options.rated_ah, volts == "mV", warn)
        load = series.get("load_current")
        return Readings(
            time_s,
            scaled(voltage.values, SCALES[volts]),
            scaled(self._signed_current(table, warn), SCALES[amperes]),
            units.celsius(series["temperature"], warn) if "temperature" in series else (),
            scaled(load.values, SCALES[load.column.unit or amperes]) if load else (),
            [units.cell_volts(each) for role, each in series.items() if role.startswith("cell")],
        )

    def _signed_current(self, table: Table, warn: Warn) -> Sequence[float]:
        voltage, current = self.series["voltage"].values, self.series["current"].values
        if table.options.current_sign:
            return scaled(current, 1 if table.options.current_sign == "charge-positive" else -1)
        state = self.series.get("state")
        if state and (signed := signed_by_state(current, state.values)):
            return array("d", signed)
        if has_clean_names(table) and not table.options.current_column:
            doubt_stated_sign(voltage, current, warn)
            return current
        return scaled(current, sign_from_voltage(voltage, current, table.maker, warn))


def measured_columns(header: Header) -> dict[str, Column]:
    # A maker's repeats, such as BioLogic's I and <I>, are of one battery.
    either = maker_of(header) is not None
    found = {role: header.require(role, either=either) for role in ("voltage", "current")}
    found |= {
        role: column for role in ("temperature", "load_current") if (column := header.find(role))
    }
    return found | {f"cell{place}": column for place, column in enumerate(header.cells())}


def read_foreign(table: Table, tally: Tally, warn: Warn, progress: Progress) -> Readings:
    fields = _fields(table)
    values = {role: array("d") for role in fields}
    for block in read_fields(table, list(fields.values()), tally, progress):
        for whole, part in zip(values.values(), block, strict=True):
            whole.extend(part)
        check_size(tally.kept * len(fields))
    tally.finish(warn)
    time_roles = [role for role in TIME_ROLES if role in fields]
    if is_newest_first(values[time_roles[0]]):
        for column in values.values():
            column.reverse()
    times = [
        Times(role, fields[role].column, fields[role].parse, values.pop(role))
        for role in time_roles
    ]
    time_s = seconds_from(table, times, values["voltage"], warn)
    if not math.isfinite(sum(time_s)):
        timed = list(map(math.isfinite, time_s))
        if not any(timed):
            raise FileError("no row has a date and a time that can be read")
        tally.left_out[INCOMPLETE] += timed.count(False)
        time_s = array("d", compress(time_s, timed))
        values = {role: array("d", compress(column, timed)) for role, column in values.items()}
    measured = Measured({role: Series(fields[role].column, values[role]) for role in values})
    return measured.readings(table, time_s, warn)


def check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise FileError(
            f"more than the limit of {MAX_VALUES:,} values: split it into several files"
        )


def _fields(table: Table) -> dict[str, Field]:
    try:
        columns = _time_columns(table) | measured_columns(table.header)
        state = table.header.find("state")
    except FileError as error:
        raise FileError(str(error), table.line) from None
    parsers: dict[str, Parser] = {}
    for role, column in columns.items():
        if role in TIME_ROLES and (parser := text_time_parser(table, column)):
            parsers[role] = parser
        else:
            columns[role] = table.with_typed_unit(column, _QUANTITIES.get(role, "time"))
    numeric = [role for role in columns if role not in parsers]
    parsers |= zip(numeric, table.number_parsers([columns[role] for role in numeric]), strict=True)
    if state:
        columns["state"], parsers["state"] = state, directions
    required = (next(iter(columns)), "voltage", "current")
    return {
        role: Field(column, parsers[role], role in required) for role, column in columns.items()
    }


def _time_columns(table: Table) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for role in TIME_ROLES:
        column = table.header.find(role)
        if column and all(column.index != other.index for other in found.values()):
            found[role] = column
    if not found:
        raise table.header.lacks("time")
    return {role: column for role, column in found.items() if table.head(column)} or found
