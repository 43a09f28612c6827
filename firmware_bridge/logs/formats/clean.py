"""The clean log, whose units and sign are fixed, so that it can be read as a stream."""

from collections.abc import Iterator

from firmware_bridge.logs.faults import RowCounter
from firmware_bridge.logs.inference.columns import Column
from firmware_bridge.logs.inference.sign import check_stated_sign
from firmware_bridge.logs.options import LogOptions, Progress, Warn
from firmware_bridge.logs.parsing.fields import Field, read_fields
from firmware_bridge.logs.parsing.numbers import NumberParser
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.logs.readings import Readings
from firmware_bridge.sample import Sample, is_unix_time

REQUIRED = ("time_s", "voltage_v", "current_a")
OPTIONAL = ("temperature_c", "load_current_a")


def has_clean_names(table: Table) -> bool:
    return set(REQUIRED) <= {name.lower() for name in table.header.names}


def is_clean(table: Table) -> bool:
    """Whether the names are the contract's, and neither a flag nor a cell says otherwise."""
    options, header = table.options, table.header
    if not has_clean_names(table) or options != LogOptions(
        rated_ah=options.rated_ah, decimal=options.decimal, sheet=options.sheet
    ):
        return False
    named = _named_columns(table)
    state = table.state_among(header.all_for("state"))
    times = table.head(named["time_s"])[:20]
    times_s = NumberParser(decimal_comma=False)(times)
    return (
        (not times or any(map(_may_be_seconds, times_s)))
        and not state
        and not any(table.typed_unit(column) for column in named.values())
        and all(name in named or not header.has(name.rpartition("_")[0]) for name in OPTIONAL)
        and all(cell.name.lower().endswith("_v") for cell in header.cells())
    )


def read_clean(
    table: Table, counter: RowCounter, warn: Warn, progress: Progress
) -> Iterator[list[Sample]]:
    named = _named_columns(table)
    columns = [*named.values(), *table.header.cells()]
    fields = [
        Field(column, parse, required=column.name in REQUIRED)
        for column, parse in zip(columns, table.number_parsers(columns), strict=True)
    ]
    for number, values in enumerate(read_fields(table, fields, counter, progress)):
        readings = Readings(**dict(zip(named, values, strict=False)), cells_v=values[len(named) :])
        if number == 0:
            check_stated_sign(readings.voltage_v, readings.current_a, warn)
        yield readings.samples()
    counter.finish(warn)


def _may_be_seconds(time: float) -> bool:
    """Neither a date as text, which reads as NaN, nor milliseconds or less since 1970."""
    return time < 1e10 or is_unix_time(time)


def _named_columns(table: Table) -> dict[str, Column]:
    names = [name.lower() for name in table.header.names]
    units = ("s", "V", "A", "C", "A")
    return {
        name: Column(names.index(name), name, unit)
        for name, unit in zip(REQUIRED + OPTIONAL, units, strict=True)
        if name in names
    }
