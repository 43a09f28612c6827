"""Reads a data folder: `index.csv`, and a capacity table at `FLEET/CELL.csv` for each row."""

import csv
import math
from pathlib import Path

import numpy as np

from edge.errors import UsageError
from firmware_bridge.logs.formats.capacity_table import read_capacity_table
from models.battery import CHEMISTRIES, describe_battery
from models.errors import ModelError
from models.training.cells import FadeCurve, KnownLife

_INDEX = "index.csv"
_COLUMNS = ("fleet", "cell", "rated_ah", "eol_ah", "eol_cycle")
_CHEMISTRY_NAMES = {"ncm": "nmc"}


def find_index(folder: Path) -> Path:
    """The folder may be the one with the index, or up to two above it."""
    for index in (folder / _INDEX, folder / "capacity" / _INDEX, folder / "data/capacity" / _INDEX):
        if index.is_file():
            return index
    raise UsageError(f"{folder} is no data folder: it holds no {_INDEX} or capacity/{_INDEX}")


def read_data_folder(folder: Path) -> list[KnownLife]:
    index = find_index(folder)
    cells = []
    for line, row in _rows(index):
        try:
            cells.append(_read_cell(index.parent, row))
        except ModelError as error:
            raise UsageError(f"{index}, line {line}: {error}") from error
    if not cells:
        raise UsageError(f"{index} lists no cells")
    return cells


def _rows(index: Path) -> list[tuple[int, dict[str, str]]]:
    try:
        header, *lines = index.read_text("utf-8-sig").splitlines() or [""]
        reader = csv.reader([header, *lines], delimiter=max(",;\t", key=header.count))
        names = [name.strip().lower() for name in next(reader, [])]
        rows = [(reader.line_num, [field.strip() for field in row]) for row in reader]
    except (UnicodeError, csv.Error) as error:
        raise UsageError(f"{index} is not a CSV file in UTF-8: {error}") from error
    if missing := [name for name in _COLUMNS if name not in names]:
        raise UsageError(f"{index} lacks the column {', '.join(missing)}")
    return [(line, dict(zip(names, row, strict=False))) for line, row in rows if any(row)]


def _read_cell(folder: Path, row: dict[str, str]) -> KnownLife:
    if empty := [name for name in _COLUMNS if not row.get(name)]:
        raise ModelError(f"{empty[0]} is empty")
    if "\0" in row["fleet"] + row["cell"]:
        raise ModelError("a name holds a NUL byte")
    named = row.get("chemistry", "").lower()
    named = _CHEMISTRY_NAMES.get(named, named)
    battery = describe_battery(
        _number(row, "rated_ah"),
        eol_ah=_number(row, "eol_ah"),
        chemistry=next((known for known in CHEMISTRIES if known == named), None),
    )
    life = int(_number(row, "eol_cycle"))
    if life < 1:
        raise ModelError(f"eol_cycle must be 1 or more, not {row['eol_cycle']}")
    table = read_capacity_table(folder / row["fleet"] / f"{row['cell']}.csv")
    cycles, capacity_ah = np.array(table.cycles), np.array(table.capacity_ah)
    return KnownLife(FadeCurve(row["cell"], battery, cycles, capacity_ah, row["fleet"]), life)


def _number(row: dict[str, str], name: str) -> float:
    try:
        value = float(row[name])
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ModelError(f"{name} is not a number: {row[name]!r}")
    return value
