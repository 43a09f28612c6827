"""Any other table of time, voltage and current. It is read whole, so that all of it is evidence."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

from firmware_bridge.logs.faults import INCOMPLETE, FileError, RowCounter
from firmware_bridge.logs.formats.clean import has_clean_names
from firmware_bridge.logs.formats.makers import maker_of
from firmware_bridge.logs.inference import units
from firmware_bridge.logs.inference.clock import (
    TimeColumn,
    holds_dates,
    is_newest_first,
    seconds_from,
    text_time_parser,
)
from firmware_bridge.logs.inference.columns import SCALES, TIME_ROLES, Column, Header
from firmware_bridge.logs.inference.missing import ChargeStates, cell_extreme_v
from firmware_bridge.logs.inference.sign import (
    check_stated_sign,
    directions,
    sign_from_voltage,
    signed_by_state,
)
from firmware_bridge.logs.inference.units import Series, scaled
from firmware_bridge.logs.options import Progress, Warn
from firmware_bridge.logs.parsing.fields import Field, Parser, read_fields
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.logs.readings import Readings

MAX_VALUES = 100_000_000
"""Rows times the columns that are used: 20 million rows of a cycler's export."""

_QUANTITIES = {
    "voltage": "voltage",
    "current": "current",
    "temperature": "temperature",
    "load_current": "current",
    "discharge_current": "current",
    "soc": "share",
}
_CURRENTS = ("current", "discharge_current")


@dataclass(frozen=True)
class MeasuredColumns:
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
            [units.cell_volts(each) for role, each in series.items() if role[-1].isdigit()],
            cell_extreme_v(series["cell_min"].values) if "cell_min" in series else (),
            cell_extreme_v(series["cell_max"].values) if "cell_max" in series else (),
            ChargeStates()(units.percent(series["soc"])) if "soc" in series else (),
        )

    def _signed_current(self, table: Table, warn: Warn) -> Sequence[float]:
        voltage, current = self.series["voltage"].values, self.series["current"].values
        if discharge := self.series.get("discharge_current"):
            if discharge.column.unit != self.series["current"].column.unit:
                raise FileError("the charge and discharge currents must have the same unit")
            both = zip(current, discharge.values, strict=True)
            return array("d", (abs(into) - abs(out) for into, out in both))
        if table.options.current_sign:
            return scaled(current, 1 if table.options.current_sign == "charge-positive" else -1)
        state = self.series.get("state")
        if state and (signed := signed_by_state(current, state.values)):
            return array("d", signed)
        if has_clean_names(table) and not table.options.current_column:
            check_stated_sign(voltage, current, warn)
            return current
        return scaled(current, sign_from_voltage(voltage, current, table.maker, warn))


def measured_columns(header: Header) -> dict[str, Column]:
    # A maker's repeats, such as BioLogic's I and <I>, are of one battery.
    either = maker_of(header) is not None
    found = {"voltage": header.require("voltage", either=either)}
    found |= _two_currents(header) or {"current": header.require("current", either=either)}
    for role in ("temperature", "load_current", "cell_min", "cell_max", "soc"):
        if (column := header.find(role)) and column != found["current"]:
            found[role] = column
    return found | {f"cell{place}": column for place, column in enumerate(header.cells())}


def _two_currents(header: Header) -> dict[str, Column]:
    """Where charge and discharge have a column each, and nothing holds their balance."""
    charge, discharge = header.find("charge_current"), header.find("discharge_current")
    if charge and discharge and header.find("current") in (charge, discharge):
        return {"current": charge, "discharge_current": discharge}
    return {}


def read_foreign(table: Table, counter: RowCounter, warn: Warn, progress: Progress) -> Readings:
    fields = _fields(table)
    values = {role: array("d") for role in fields}
    for block in read_fields(table, list(fields.values()), counter, progress):
        for whole, part in zip(values.values(), block, strict=True):
            whole.extend(part)
        check_size(counter.kept * len(fields))
    counter.finish(warn)
    time_roles = [role for role in TIME_ROLES if role in fields]
    if is_newest_first(values[time_roles[0]]):
        for column in values.values():
            column.reverse()
    times = [
        TimeColumn(role, fields[role].column, fields[role].parse, values.pop(role))
        for role in time_roles
    ]
    time_s = seconds_from(table, times, values["voltage"], warn)
    if not math.isfinite(sum(time_s)):
        timed = list(map(math.isfinite, time_s))
        if not any(timed):
            raise FileError("no row has a date and a time that can be read")
        counter.left_out[INCOMPLETE] += timed.count(False)
        time_s = array("d", compress(time_s, timed))
        values = {role: array("d", compress(column, timed)) for role, column in values.items()}
    if "state" in fields and not _tells_direction(table, fields["state"].column, values["state"]):
        del values["state"]
    measured = MeasuredColumns({role: Series(fields[role].column, values[role]) for role in values})
    return measured.readings(table, time_s, warn)


def _tells_direction(table: Table, column: Column, states: Sequence[float]) -> bool:
    """A column that is not named as a state may repeat a test's name, or the C of Celsius."""
    return column in table.header.all_for("state") or len({1, 0, -1} & set(states)) > 1


def check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise FileError(
            f"more than the limit of {MAX_VALUES:,} values: split it into several files"
        )


def _fields(table: Table) -> dict[str, Field]:
    try:
        columns = _time_columns(table) | measured_columns(table.header)
        named = table.header.all_for("state")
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
    if "discharge_current" in columns:
        parsers |= {role: _zero_if_empty(parsers[role]) for role in _CURRENTS}
    if state := table.state_among(named + table.columns()) or next(iter(named), None):
        columns["state"], parsers["state"] = state, directions
    required = (next(iter(columns)), "voltage", *_CURRENTS)
    return {
        role: Field(column, parsers[role], role in required) for role, column in columns.items()
    }


def _zero_if_empty(parse: Parser) -> Parser:
    return lambda cells: parse([cell.strip() or "0" for cell in cells])


def _time_columns(table: Table) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for role in TIME_ROLES:
        column = table.header.find(role)
        if column and all(column.index != other.index for other in found.values()):
            found[role] = column
    if not found:
        dates = next((column for column in table.columns() if holds_dates(table, column)), None)
        if dates is None:
            raise table.header.lacks("time")
        return {"date": dates}
    return {role: column for role, column in found.items() if table.head(column)} or found
