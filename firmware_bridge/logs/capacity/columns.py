"""Finds the columns of a table of capacities, and reads their cells for each battery in it."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import add
from typing import cast
from unicodedata import normalize

from firmware_bridge.logs.errors import FileError, quoted
from firmware_bridge.logs.inference.time_choice import date_columns
from firmware_bridge.logs.inference.time_column import text_time_parser
from firmware_bridge.logs.inference.units import Series
from firmware_bridge.logs.options import Warn
from firmware_bridge.logs.parsing.columns import Column
from firmware_bridge.logs.parsing.fields import Field, overfull_row, unreadable_cell
from firmware_bridge.logs.parsing.numbers import NumberParser, is_blank, is_number
from firmware_bridge.logs.parsing.table import Block, Table

MAX_ROWS = 200_000
"""Of one battery."""
MAX_VALUES = 20_000_000
"""Rows times the columns that are used, over all batteries."""
MAX_BATTERIES = 50_000
MAX_FACTORS = 64

FACTOR = "factor:"
"""Starts the role of a health factor's column."""
OBSERVED = "observed_"
"""Starts the names under which `export` writes what the forecast was told."""

_NUMBERS = {
    "capacity_sd": "capacity",
    "mean_temperature": "temperature",
    "mean_soc": "share",
    "depth": "share",
    "rated": "capacity",
    "eol": "capacity",
}
_EXPORTED = ("age_days", "input_age_days", "input_time_s", "observation_ah", "observation_sd_ah")
_LABELS = ("chemistry", "installed")
# Counters and clocks say nothing of health, and the rest restate the capacity or tell its future.
_NO_FACTOR = re.compile(
    r"(?:.*_)?(?:rul|eol|soh|life|lifetime|index|id|no|nr|number|cycles?|date|retention)(?:_.*)?"
    r"|(?:start|end|test|total)(?:_time)?(?:_s)?|age_days|days?|rows?|cells|unnamed.*|column_\d+|"
)


Key = tuple[str, str, str]
"""A battery's gateway, name and history, each empty where the table has no such column."""


@dataclass
class BatteryColumns:
    """One battery's rows, in the file's order."""

    key: Key
    labels: dict[str, str]
    """The text of its first row, by role."""
    series: dict[str, Series]
    lines: list[int] = field(default_factory=list)

    def values(self, role: str) -> Sequence[float]:
        """Nothing, for a column that the table lacks."""
        return self.series[role].values if role in self.series else ()

    def with_prefix(self, prefix: str) -> dict[str, Sequence[float]]:
        roles = (role for role in self.series if role.startswith(prefix))
        return {role.removeprefix(prefix): self.values(role) for role in roles}

    def extend(self, block: Block, parsed: Sequence[Sequence[float]], rows: Sequence[int]) -> None:
        self.lines += map(block.lines.__getitem__, rows)
        if len(self.lines) > MAX_ROWS:
            raise FileError(f"more than the limit of {MAX_ROWS:,} rows for one battery")
        for series, values in zip(self.series.values(), parsed, strict=True):
            cast("array[float]", series.values).extend(map(values.__getitem__, rows))


class CapacityColumns:
    def __init__(self, table: Table, warn: Warn) -> None:
        self._table, self._warn = table, warn
        header = table.header
        self.is_export = {"capacitysource", "rulcycles"} <= set(header.keys)
        """Written by `fadewatch export`: a row a message, and most bring no new measurement."""
        try:
            columns = {role: header.require(role) for role in ("cycle", "capacity")}
            time_role, time = self._time_column()
            columns |= {role: found for role in _NUMBERS if (found := header.find(role))}
            is_wanted = table.options.temperature_column or "mean_temperature" not in columns
            if is_wanted and (temperature := header.find("temperature")):
                columns["mean_temperature"] = temperature
        except FileError as error:
            raise FileError(str(error), table.line) from None
        self.time_role = time_role
        self._last_name = ""
        self._keys = (self._named("gateway"), header.find("battery"), self._named("history"))
        self._labels = {role: found for role in _LABELS if (found := header.find(role))}
        for role, quantity in (_NUMBERS | {"capacity": "capacity"}).items():
            if role in columns:
                columns[role] = table.with_typed_unit(columns[role], quantity)
        comma = table.number_parsers([columns["cycle"], columns["capacity"]])[0].decimal_comma
        columns |= {"time": time} if time else {}
        columns |= self._export_columns() if self.is_export else self._factors(columns)
        self.fields = {
            role: Field(column, NumberParser(comma, table.typed_unit(column)))
            for role, column in columns.items()
        }
        if time and (parse_time := text_time_parser(table, time)):
            self.fields["time"] = Field(time, parse_time)
        if self.is_export:
            source = table.columns()[header.keys.index("capacitysource")]
            self.fields["is_new"] = Field(source, _is_filled)

    def read(self) -> list[BatteryColumns]:
        """The batteries, in the order of their first rows."""
        batteries: dict[Key, BatteryColumns] = {}
        skipped: list[int] = []
        rows = 0
        for block in self._table.blocks():
            if block.overfull:
                raise overfull_row(block.overfull[0])
            parsed = [each.parse(block.columns[each.column.index]) for each in self.fields.values()]
            for key, own in self._rows_by_battery(block, parsed, skipped).items():
                if key not in batteries:
                    batteries[key] = self._battery(key, block, own[0])
                batteries[key].extend(block, parsed, own)
            rows += len(block.lines)
            if len(batteries) > MAX_BATTERIES:
                raise FileError(f"more than the limit of {MAX_BATTERIES:,} batteries")
            if rows * len(self.fields) > MAX_VALUES:
                raise FileError(f"more than the limit of {MAX_VALUES:,} values: split the table")
        if not batteries:
            raise FileError("no row has a cycle and a capacity", skipped[0] if skipped else None)
        if skipped:
            what = f"{len(skipped)} row(s) with no cycle or capacity"
            self._warn(f"left out {what}, first on line {skipped[0]}")
        return list(batteries.values())

    def _rows_by_battery(
        self, block: Block, parsed: Sequence[Sequence[float]], skipped: list[int]
    ) -> dict[Key, list[int]]:
        """The rows that can be used. The lines of the others are added to `skipped`."""
        cycles, capacities = parsed[:2]
        needed = cycles if self.is_export else map(add, cycles, capacities)
        rows: dict[Key, list[int]] = defaultdict(list)
        for row, (key, value) in enumerate(zip(self._keys_of(block), needed, strict=True)):
            if math.isfinite(value):
                rows[key].append(row)
            else:
                skipped += self._skipped(block, row, (cycles[row], capacities[row]))
        return rows

    def _keys_of(self, block: Block) -> Iterator[Key]:
        empty = [""] * len(block.lines)
        gateways, names, histories = (
            list(map(str.strip, block.columns[column.index])) if column else empty.copy()
            for column in self._keys
        )
        for row, name in enumerate(names):
            # A spreadsheet may name a battery on its first row only.
            names[row] = self._last_name = normalize("NFC", name) if name else self._last_name
        return zip(gateways, names, histories, strict=True)

    def _battery(self, key: Key, block: Block, row: int) -> BatteryColumns:
        labels = {role: _text(block, column, row) for role, column in self._labels.items()}
        series = {role: Series(each.column, array("d")) for role, each in self.fields.items()}
        return BatteryColumns(key, labels, series)

    def _skipped(self, block: Block, row: int, values: Sequence[float]) -> list[int]:
        """The line of a row that is no measurement. One that was meant to be is refused."""
        columns = [self.fields[role].column for role in ("cycle", "capacity")]
        cells = [_text(block, column, row) for column in columns]
        if any(map(math.isfinite, values)):
            for column, cell, value in zip(columns, cells, values, strict=False):
                if not math.isfinite(value) and not is_blank(cell):
                    raise unreadable_cell(cell, column, block.lines[row])
        return [block.lines[row]] * any(cells)

    def _time_column(self) -> tuple[str, Column | None]:
        table = self._table
        flagged = table.options.time_column
        for role in ("time",) if flagged else ("end_time", "date", "test_time", "time"):
            if column := table.header.find(role):
                return role, column
        installed = table.header.find("installed")
        dates = date_columns(table)
        return "date", next((c for c in dates if not installed or c.index != installed.index), None)

    def _named(self, name: str) -> Column | None:
        columns = self._table.columns()
        return next((column for column in columns if _identifier(column.name) == name), None)

    def _export_columns(self) -> dict[str, Column]:
        named = {_identifier(column.name): column for column in self._table.columns()}
        return {
            name: column
            for name, column in named.items()
            if name.startswith(OBSERVED) or name in _EXPORTED
        }

    def _factors(self, known: dict[str, Column]) -> dict[str, Column]:
        table = self._table
        taken = [*known.values(), *self._labels.values(), *filter(None, self._keys)]
        indexes = {column.index for column in taken}
        factors = {}
        for column in table.columns():
            name = _identifier(column.name)
            if column.index not in indexes and not _NO_FACTOR.fullmatch(name):
                cells = [cell for cell in table.head(column)[:20] if not is_blank(cell)]
                if 2 * sum(map(is_number, cells)) >= len(cells):
                    factors[FACTOR + name] = column
        if len(factors) > MAX_FACTORS:
            first = quoted(list(factors.values())[MAX_FACTORS].name)
            self._warn(f"left out the columns from {first} on: the limit is {MAX_FACTORS} factors")
        return dict(list(factors.items())[:MAX_FACTORS])


def _identifier(name: str) -> str:
    """`Top mean (V)` is `top_mean_v`."""
    return "_".join(re.findall(r"[^\W_]+", name[:100].casefold()))


def _text(block: Block, column: Column, row: int) -> str:
    return block.columns[column.index][row].strip()


def _is_filled(cells: Sequence[str]) -> list[float]:
    return [not is_blank(cell) for cell in cells]
