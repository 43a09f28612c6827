"""The clean log, whose units and sign are fixed, so that it can be read as a stream."""

from collections.abc import Callable, Iterator, Sequence

from firmware_bridge.logs.faults import RowCounter
from firmware_bridge.logs.inference.columns import Column
from firmware_bridge.logs.inference.missing import ChargeStates, cell_extreme_v
from firmware_bridge.logs.inference.sign import check_stated_sign
from firmware_bridge.logs.options import LogOptions, Progress, Warn
from firmware_bridge.logs.parsing.fields import Field, read_fields
from firmware_bridge.logs.parsing.numbers import NumberParser
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.logs.readings import Readings
from firmware_bridge.sample import Sample, is_unix_time

REQUIRED = ("time_s", "voltage_v", "current_a")
_OPTIONAL = {
    "temperature_c": "temperature",
    "load_current_a": "load_current",
    "cell_min_v": "cell_min",
    "cell_max_v": "cell_max",
    "bms_soc_pct": "soc",
}
"""Each with its role, by which it is found under another name."""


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
        and all(name in named or not header.has(role) for name, role in _OPTIONAL.items())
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
    unmark: dict[str, Callable[[Sequence[float]], Sequence[float]]] = {
        "cell_min_v": cell_extreme_v,
        "cell_max_v": cell_extreme_v,
        "bms_soc_pct": ChargeStates(),
    }
    for number, values in enumerate(read_fields(table, fields, counter, progress)):
        by_name = {
            name: unmark[name](column) if name in unmark else column
            for name, column in zip(named, values, strict=False)
        }
        readings = Readings(**by_name, cells_v=values[len(named) :])
        if number == 0:
            check_stated_sign(readings.voltage_v, readings.current_a, warn)
        yield readings.samples()
    counter.finish(warn)


def _may_be_seconds(time: float) -> bool:
    """Neither a date as text, which reads as NaN, nor milliseconds or less since 1970."""
    return time < 1e10 or is_unix_time(time)


def _named_columns(table: Table) -> dict[str, Column]:
    names = [name.lower() for name in table.header.names]
    units = ("s", "V", "A", "C", "A", "V", "V", "pct")
    return {
        name: Column(names.index(name), name, unit)
        for name, unit in zip([*REQUIRED, *_OPTIONAL], units, strict=True)
        if name in names
    }
