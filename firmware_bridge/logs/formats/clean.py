"""The clean log, whose units and sign are fixed, so that it can be read as a stream."""

import math
from collections.abc import Callable, Iterator, Sequence

from firmware_bridge.logs.errors import RowCounter, quoted
from firmware_bridge.logs.inference.instances import instance_field
from firmware_bridge.logs.inference.missing import ChargeStates, cell_extreme_v
from firmware_bridge.logs.inference.sign import check_stated_sign
from firmware_bridge.logs.inference.time_choice import advances
from firmware_bridge.logs.inference.time_column import count_falls, holds_dates
from firmware_bridge.logs.options import LogOptions, Progress, Warn
from firmware_bridge.logs.parsing.columns import CLEAN_NAMES, Column
from firmware_bridge.logs.parsing.fields import Field, read_fields
from firmware_bridge.logs.parsing.numbers import PLAIN_NUMBERS
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.logs.parsing.time_format import packed_format
from firmware_bridge.logs.readings import Readings
from firmware_bridge.sample import Sample, is_unix_time

_ROWS_TO_MISS_A_PROBE = 10
_OPTIONAL = {
    "temperature_c": "temperature",
    "load_current_a": "load_current",
    "cell_min_v": "cell_min",
    "cell_max_v": "cell_max",
    "bms_soc_pct": "soc",
}
"""Each with its role, by which it is found under another name."""
_UNITS = {"s": "s", "v": "V", "a": "A", "c": "C", "pct": "pct"}
"""By the ending of a name."""


def is_clean(table: Table) -> bool:
    """Whether the names are the contract's, and neither a flag nor a cell says otherwise."""
    options, header = table.options, table.header
    if not header.has_clean_names or options != LogOptions(
        rated_ah=options.rated_ah, decimal=options.decimal, sheet=options.sheet
    ):
        return False
    named = _named_columns(table)
    state = table.state_among(header.all_for("state"))
    times = table.head(named["time_s"])[:20]
    times_s = PLAIN_NUMBERS(times)
    return (
        (not times or any(map(_may_be_seconds, times_s)))
        and (not times or advances(table, named["time_s"]))
        and not packed_format(table.head(named["time_s"]))
        and not instance_field(table)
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
        Field(column, parse, required=column.name in CLEAN_NAMES)
        for column, parse in zip(columns, table.number_parsers(columns), strict=True)
    ]
    unmark: dict[str, Callable[[Sequence[float]], Sequence[float]]] = {
        "cell_min_v": cell_extreme_v,
        "cell_max_v": cell_extreme_v,
        "bms_soc_pct": ChargeStates(),
    }
    if _probe_is_absent(table, named):
        unmark["temperature_c"] = lambda values: [value or math.nan for value in values]
    _name_unused_columns(table, named, warn)
    falls, last_s = 0, -math.inf
    for number, values in enumerate(read_fields(table, fields, counter, progress)):
        by_name = {
            name: unmark[name](column) if name in unmark else column
            for name, column in zip(named, values, strict=False)
        }
        readings = Readings(**by_name, cells_v=values[len(named) :])
        if number == 0:
            check_stated_sign(readings.voltage_v, readings.current_a, warn)
        falls += count_falls([last_s, *readings.time_s])
        last_s = readings.time_s[-1]
        yield readings.samples()
    counter.finish(warn)
    if falls > 1:
        warn(f"'time_s' runs back {falls} times: if it is a step's time, see --time-column")


def _probe_is_absent(table: Table, named: dict[str, Column]) -> bool:
    cells = table.head(named["temperature_c"]) if "temperature_c" in named else []
    return len(cells) >= _ROWS_TO_MISS_A_PROBE and not any(cell.strip("0., ") for cell in cells)


def _name_unused_columns(table: Table, named: dict[str, Column], warn: Warn) -> None:
    used = {column.index for column in named.values()}
    unused = [column for column in table.columns() if column.index not in used]
    first_s = PLAIN_NUMBERS(table.head(named["time_s"])[:1])
    dates = [column for column in unused if holds_dates(table, column)]
    if dates and not any(map(is_unix_time, first_s)):
        warn(f"the dates under {quoted(dates[0].name)} are not used (see --time-column)")
    if probes := [each for each in table.header.all_for("temperature") if each.index not in used]:
        warn(f"{quoted(probes[0].name)} is not used (see --temperature-column)")


def _may_be_seconds(time: float) -> bool:
    """Neither a date as text, which reads as NaN, nor milliseconds or less since 1970."""
    return time < 1e10 or is_unix_time(time)


def _named_columns(table: Table) -> dict[str, Column]:
    names = [name.lower() for name in table.header.names]
    used = (name for name in (*CLEAN_NAMES, *_OPTIONAL) if name in names)
    return {name: Column(names.index(name), name, _UNITS[name.rpartition("_")[2]]) for name in used}
