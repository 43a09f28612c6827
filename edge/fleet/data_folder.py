"""Reads data folders: `index.csv`, and a capacity table at `FLEET/CELL.csv` for each row.

A table's dates, sd and conditions are read, but not its health factors.
A folder named `calendar` holds storage tests instead, as tables of many series.
"""

import csv
import math
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from edge.errors import UsageError
from firmware_bridge.encoding import decoded
from firmware_bridge.logs.capacity.reader import read_capacity_table
from models.battery import describe_battery
from models.chemistry import chemistry_named
from models.conditions import OperatingConditions
from models.errors import ModelError
from models.training.cells import FadeCurve, KnownLife
from models.units import DAY_S

_INDEX = "index.csv"
_COLUMNS = ("fleet", "cell", "rated_ah", "eol_ah", "eol_cycle")
_STORAGE_COLUMNS = ("series", "temperature_c", "soc_pct", "day", "capacity_ah")

T = TypeVar("T")
_Row = dict[str, str]


class Collection(NamedTuple):
    curves: list[FadeCurve]
    """Every cell, also those that are still alive."""
    lives: list[KnownLife]


def find_index(folder: Path) -> Path:
    """The folder may be the one with the index, or up to two above it."""
    for index in (folder / _INDEX, folder / "capacity" / _INDEX, folder / "data/capacity" / _INDEX):
        if index.is_file():
            return index
    raise UsageError(f"{folder} is no data folder: it holds no {_INDEX} or capacity/{_INDEX}")


def read_data_folder(folder: Path) -> list[KnownLife]:
    """The cells of one index whose lives are known."""
    return _read_index(find_index(folder)).lives


def read_collection(folder: Path) -> Collection:
    """The folder's own index; or else `capacity`, and every other data folder beside it."""
    first = find_index(folder)
    collection = _read_index(first)
    if first.parent != folder:
        root = first.parent.parent
        for index in sorted(set(root.glob(f"*/{_INDEX}")) - {first}):
            curves, lives = _read_index(index)
            collection.curves.extend(curves)
            collection.lives.extend(lives)
        for path in sorted(root.glob("calendar/*.csv")):
            collection.curves.extend(read_storage_tests(path))
    if not collection.lives:
        raise UsageError(f"{first} lists no cell whose end of life is known")
    return collection


def read_storage_tests(path: Path) -> list[FadeCurve]:
    """A curve for each series, rated at its first capacity. The name ends in the chemistry."""
    rows = _parsed(path, _STORAGE_COLUMNS, lambda row: [_number(row, n) for n in _STORAGE_COLUMNS])
    curves, chemistry = [], chemistry_named(path.stem.rpartition("-")[2])
    for series, own in groupby(rows, key=lambda row: row[0]):
        _, celsius, soc_pct, days, capacity_ah = np.array(list(own)).T
        battery = describe_battery(capacity_ah[0], chemistry=chemistry)
        conditions = list(map(OperatingConditions, celsius.tolist(), soc_pct.tolist()))
        curves.append(
            FadeCurve(
                name=f"{series:g}",
                battery=battery,
                cycles=0 * days,
                capacity_ah=capacity_ah,
                fleet=path.stem,
                time_s=days * DAY_S,
                conditions=conditions,
            )
        )
    return curves


def _read_index(index: Path) -> Collection:
    cells = _parsed(index, _COLUMNS, lambda row: _read_cell(index.parent, row))
    if not cells:
        raise UsageError(f"{index} lists no cells")
    return Collection([curve for curve, _ in cells], [life for _, life in cells if life])


def _parsed(path: Path, columns: Sequence[str], parse: Callable[[_Row], T]) -> list[T]:
    parsed = []
    for line, row in _rows(path, columns):
        try:
            parsed.append(parse(row))
        except ModelError as error:
            raise UsageError(f"{path}, line {line}: {error}") from error
    return parsed


def _rows(index: Path, columns: Sequence[str]) -> list[tuple[int, _Row]]:
    header, *lines = decoded(index.read_bytes()).splitlines() or [""]
    try:
        reader = csv.reader([header, *lines], delimiter=max(",;\t", key=header.count))
        names = [name.strip().lower() for name in next(reader, [])]
        rows = [(reader.line_num, [field.strip() for field in row]) for row in reader]
    except csv.Error as error:
        raise UsageError(f"{index} is not a CSV file: {error}") from error
    if missing := [name for name in columns if name not in names]:
        raise UsageError(f"{index} lacks the column {', '.join(missing)}")
    return [(line, dict(zip(names, row, strict=False))) for line, row in rows if any(row)]


def _read_cell(folder: Path, row: _Row) -> tuple[FadeCurve, KnownLife | None]:
    """A cell with no `eol_cycle` is still alive. One with an `eol_day` is scored in days."""
    if empty := [name for name in _COLUMNS[:-1] if not row.get(name)]:
        raise ModelError(f"{empty[0]} is empty")
    if "\0" in row["fleet"] + row["cell"]:
        raise ModelError("a name holds a NUL byte")
    battery = describe_battery(
        _number(row, "rated_ah"),
        eol_ah=_number(row, "eol_ah"),
        chemistry=chemistry_named(row.get("chemistry", "")),
    )
    column = "eol_day" if row.get("eol_day") else "eol_cycle"
    life = int(_number(row, column)) if row.get(column) else None
    if life is not None and life < 1:
        raise ModelError(f"{column} must be 1 or more, not {row[column]}")

    table = read_capacity_table(folder / row["fleet"] / f"{row['cell']}.csv")
    measured = [each for each in table.rows if each.measurement]
    cycles, times = np.array(table.cycles), np.array(table.time_s) if table.time_s else None
    if column == "eol_day":
        if times is None:
            raise ModelError("eol_day needs a table with dates")
        battery = replace(battery, installed_s=_start_of_service(times, cycles))
    curve = FadeCurve(
        name=row["cell"],
        battery=battery,
        cycles=cycles,
        capacity_ah=np.array(table.capacity_ah),
        fleet=row["fleet"],
        time_s=times,
        sd_ah=np.array([each.sd_ah or 0.0 for each in table.measurements]),
        conditions=[
            OperatingConditions(each.temperature_c, each.mean_soc_pct, each.depth_pct)
            for each in measured
        ],
    )
    return curve, KnownLife(curve, life, column == "eol_day", folder.name) if life else None


def _start_of_service(times_s: NDArray[np.float64], cycles: NDArray[np.float64]) -> float:
    """A first row that already counts cycles closes a stretch as long as the next one."""
    return float(times_s[0] - (np.diff(times_s[:2]).sum() if cycles[0] > 0 else 0.0))


def _number(row: _Row, name: str) -> float:
    try:
        value = float(row.get(name, ""))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ModelError(f"{name} is not a number: {row.get(name, '')!r}")
    return value
