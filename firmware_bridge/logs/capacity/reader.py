"""Reads a table of capacities: a row a measurement, for one battery or many."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise
from pathlib import Path

from firmware_bridge.logs.capacity.columns import FACTOR, BatteryColumns, CapacityColumns
from firmware_bridge.logs.capacity.export import exported_rows
from firmware_bridge.logs.capacity.rows import (
    LARGEST,
    MAX_CYCLE,
    CapacityRow,
    CapacityTable,
    Measurement,
    finite_at,
    within,
)
from firmware_bridge.logs.errors import FileError, errors_naming, quoted
from firmware_bridge.logs.inference.time_column import TimeColumn, count_rises, text_time_parser
from firmware_bridge.logs.inference.units import Series, celsius, percent, quantile, scaled
from firmware_bridge.logs.options import AS_WRITTEN, LogOptions, Warn, ignore
from firmware_bridge.logs.parsing.columns import Column
from firmware_bridge.logs.parsing.names import SCALES, key_of
from firmware_bridge.logs.parsing.numbers import PLAIN_NUMBERS
from firmware_bridge.logs.parsing.opening import holds_log, open_table
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.units import DAY_S

_LIKELY_SHARE_OF_RATED = (0.2, 2.5)
_POSSIBLE_SHARE_OF_RATED = (0.01, 100.0)
_POSSIBLE_C = (-39.9, 100.0)
_A_LOG = "a log, not a table of cycle and capacity: `fadewatch replay` reads it"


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
    """For a caller that takes one battery a file."""
    first, *others = read_capacity_tables(path, options, warn=warn)
    if others:
        with errors_naming(path):
            names = " and ".join(quoted(table.name or "") for table in (first, others[0]))
            raise FileError(f"{1 + len(others)} batteries, such as {names}: give one")
    return first


def read_capacity_tables(
    path: Path, options: LogOptions = AS_WRITTEN, *, warn: Warn = ignore
) -> list[CapacityTable]:
    notes: list[str] = []
    with errors_naming(path):
        table = open_table(path, options, lambda each: each.is_capacity_table)
        if table is None or (holds_log(table.header) and not _has_a_row_a_cycle(table)):
            raise FileError(_A_LOG)
        columns = CapacityColumns(table, notes.append)
        batteries = columns.read()
        tables = [
            _one_battery(table, columns, battery, name, notes.append)
            for battery, name in zip(batteries, _names(batteries), strict=True)
        ]
    # Held back until now, so that a refusal is the only line.
    for note in dict.fromkeys(notes):
        warn(f"{path}: {note}")
    return tables


def _has_a_row_a_cycle(table: Table) -> bool:
    """A cycler's summary has the same columns as its log."""
    if not table.header.is_capacity_table:
        return False
    cycles = table.head(table.header.require("cycle", either=True))
    return sum(a != b for a, b in pairwise(cycles)) + 1 > max(1, 0.9 * len(cycles))


def _names(batteries: Sequence[BatteryColumns]) -> list[str | None]:
    """A name gets its gateway, and its history's number, only where it needs them."""
    keys = [battery.key for battery in batteries]
    several_gateways = len({gateway for gateway, _, _ in keys}) > 1
    histories = Counter(key[:2] for key in keys)
    return [
        f"{gateway}/" * several_gateways + name + f" ({history})" * (histories[gateway, name] > 1)
        or None
        for gateway, name, history in keys
    ]


def _one_battery(
    table: Table, columns: CapacityColumns, battery: BatteryColumns, name: str | None, warn: Warn
) -> CapacityTable:
    series = battery.series
    times_s = _times_s(table, columns, series.get("time"), warn)
    rated_ah = _last_stated_ah(series.get("rated"))
    if len({value for value in battery.values("rated") if value > 0}) > 1:
        warn("the rating changes, and the last one is used: for an added module, see --change")
    if columns.is_export:
        rows = exported_rows(battery, times_s)
    else:
        order, times_s = _in_order(battery, times_s, warn)
        rows = _rows(battery, order, times_s, table.options, rated_ah, warn)
    return CapacityTable(
        rows,
        name,
        rated_ah,
        _last_stated_ah(series.get("eol")),
        key_of(battery.labels.get("chemistry", "")) or None,
        _installed_s(battery, table),
    )


def _rows(
    battery: BatteryColumns,
    order: Sequence[int],
    times_s: Sequence[float],
    options: LogOptions,
    rated_ah: float | None,
    warn: Warn,
) -> list[CapacityRow]:
    series = battery.series
    capacities = _each_cycles_own(battery, order, warn)
    column, flag = series["capacity"].column, options.capacity_unit
    unit = _unit(column, capacities, rated_ah or options.rated_ah, flag)
    sds = series.get("capacity_sd")
    sds_ah = scaled(sds.values, SCALES[sds.column.unit or unit]) if sds else ()
    temperature = series.get("mean_temperature")
    temperatures_c = celsius(temperature, warn) if temperature else ()
    socs, depths = (percent(series[r]) if r in series else () for r in ("mean_soc", "depth"))
    factors, cycles = battery.with_prefix(FACTOR), battery.values("cycle")
    columns = zip(
        order,
        within(times_s, order),
        scaled(capacities, SCALES[unit]),
        within(sds_ah, order, 1e-12, max(capacities) * SCALES[unit]),
        within(temperatures_c, order, *_POSSIBLE_C),
        within(socs, order, 0.0, 100.0),
        within(depths, order, 0.0, 100.0),
        strict=True,
    )
    rows: list[CapacityRow] = []
    for index, time_s, capacity_ah, sd_ah, mean_c, soc_pct, depth_pct in columns:
        cycle, own_factors = cycles[index], finite_at(factors, index) if factors else {}
        new = Measurement(cycle, capacity_ah, sd_ah, time_s, own_factors)
        kept = None if times_s and rows and _repeats(new, rows[-1]) else new
        rows.append(
            CapacityRow(cycle, time_s, capacity_ah, sd_ah, mean_c, soc_pct, depth_pct, kept)
        )
    return rows


def _repeats(new: Measurement, before: CapacityRow) -> bool:
    """An estimate that is logged daily stays the same until there is another measurement."""
    if new.capacity_ah != before.capacity_ah or new.time_s is None or before.time_s is None:
        return False
    is_soon = new.time_s - before.time_s < 2 * DAY_S
    return is_soon and (new.sd_ah is not None or new.cycle == before.cycle)


def _last_stated_ah(series: Series | None) -> float | None:
    if series is None:
        return None
    values_ah = scaled(series.values, SCALES[series.column.unit or "Ah"])
    return next((value for value in reversed(values_ah) if 0 < value < math.inf), None)


def _installed_s(battery: BatteryColumns, table: Table) -> float | None:
    if not (text := battery.labels.get("installed")):
        return None
    column = table.header.require("installed")
    parse = text_time_parser(table, column) or PLAIN_NUMBERS
    parse(table.head(column)[:50])  # The other batteries' dates may show day and month.
    dates = TimeColumn("date", column, parse, parse([text]))
    installed_s = dates.unix_s(table)[0] if dates.is_calendar else math.nan
    if not 0 < installed_s < 1e10:
        raise FileError(f"cannot read {quoted(text)} as the date of installation", battery.lines[0])
    return installed_s


def _in_order(
    battery: BatteryColumns, times_s: Sequence[float], warn: Warn
) -> tuple[list[int], Sequence[float]]:
    """The rows by cycle and then by time, and the times, if they agree with that order."""
    cycles, lines = battery.series["cycle"].values, battery.lines
    for cycle, line in zip(cycles, lines, strict=True):
        if not 0 <= cycle <= MAX_CYCLE:
            raise FileError(f"cycle {cycle:g} is not between 0 and {MAX_CYCLE:,}", line)
    rows = range(len(cycles))
    if not times_s and count_rises(cycles) == len(cycles) - 1:
        return list(rows), times_s
    order = sorted(rows, key=lambda row: (cycles[row], times_s[row] if times_s else 0))
    if times_s and any(times_s[a] > times_s[b] for a, b in pairwise(order)):
        warn("the times were left out, since they do not rise with the cycles")
        order, times_s = sorted(rows, key=cycles.__getitem__), ()
    # A battery at rest stays at one cycle from day to day.
    moments = [(cycles[row], times_s[row] // DAY_S if times_s else 0) for row in rows]
    distinct = len(set(moments))
    back = next((row for row in rows[1:] if moments[row] < moments[row - 1]), None)
    advice = "name each battery in a `battery` column"
    if back and distinct < len(rows) and not times_s:
        raise FileError(f"the count goes back to cycle {cycles[back]:g}: {advice}", lines[back])
    if 1 < distinct <= len(rows) / 2:
        again = next(b for a, b in pairwise(order) if moments[a] == moments[b])
        cause = f"cycle {cycles[again]:g} comes again, as most do: give a row a cycle, and {advice}"
        raise FileError(cause, lines[again])
    if back:
        warn("the rows were put in the order of their cycles")
    return order, times_s


def _each_cycles_own(battery: BatteryColumns, order: Sequence[int], warn: Warn) -> list[float]:
    """Capacities, also where they are written as negative, or as Arbin's running total."""
    written, cycles = battery.series["capacity"].values, battery.series["cycle"].values
    sign = -1 if max(written) <= 0 else 1
    for capacity, line in zip(written, battery.lines, strict=True):
        if abs(capacity) > LARGEST:
            raise FileError(f"a capacity of {capacity:g} is beyond the limit of {LARGEST:g}", line)
        if sign * capacity < 0:
            raise FileError(f"a capacity of {capacity:g} is negative", line)
    values = [abs(written[row]) for row in order]
    if not any(values):
        raise FileError("every capacity is 0")
    if len(values) <= 3 or values != sorted(values):
        return values
    gains = [later - earlier for earlier, later in pairwise(values)]
    every_cycle = all(cycles[later] - cycles[earlier] == 1 for earlier, later in pairwise(order))
    if every_cycle and quantile(gains) > 0.5 * values[0]:
        warn("the capacity is a running total, so each cycle's own part was taken")
        return [values[0], *(round(gain, 12) for gain in gains)]
    return values


def _unit(column: Column, values: Sequence[float], rated_ah: float | None, flag: str | None) -> str:
    name, usual = quoted(column.name), quantile(values, 0.75)
    if column.unit and (flag or not rated_ah):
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


def _times_s(
    table: Table, columns: CapacityColumns, series: Series | None, warn: Warn
) -> Sequence[float]:
    """When each row's cycle ended; nothing if that is unclear, as a forecast can do without."""
    if series is None:
        return ()
    column = series.column
    times = TimeColumn("date", column, columns.fields["time"].parse, series.values)
    known = [value for value in series.values if math.isfinite(value)]
    if 2 * len(known) < len(series.values):
        warn(f"{quoted(column.name)} was left out, since most rows have no time that can be read")
        return ()
    if times.is_calendar:
        times_s = times.unix_s(table)
    elif column.unit and (columns.time_role != "date" or column.unit == "d"):
        times_s = scaled(times.values, SCALES[column.unit])
    else:
        warn(f"{quoted(column.name)} was left out, since it has no unit (see --time-unit)")
        return ()
    if any(abs(time_s) > LARGEST for time_s in times_s):
        raise FileError(f"{quoted(column.name)} holds a time beyond {LARGEST:g} s")
    if len(known) == len(times_s):
        return times_s
    warn(f"{len(times_s) - len(known)} row(s) have no time, and took that of the row above")
    first_s = next(filter(math.isfinite, times_s))
    filled = accumulate(times_s, lambda a, b: b if math.isfinite(b) else a, initial=first_s)
    return list(filled)[1:]
