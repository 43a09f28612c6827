"""Finds the header among a file's first rows."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from firmware_bridge.logs.errors import FileError
from firmware_bridge.logs.options import AS_WRITTEN, LogOptions
from firmware_bridge.logs.parsing.columns import FLOW_ROLES, TIME_ROLES, Header
from firmware_bridge.logs.parsing.dates import DateParser, duration_s
from firmware_bridge.logs.parsing.names import is_unit, key_of
from firmware_bridge.logs.parsing.numbers import is_number

HEADER_WITHIN_LINES = 1000
MAX_COLUMNS = 2000
_MAX_NAMES_TRIED = 30_000
_WHOLE_LOG, _WHOLE_TABLE = 1000, 900
"""The scores of headers that lack nothing."""
TOO_MANY_COLUMNS = f"more than the limit of {MAX_COLUMNS:,} columns"


@dataclass(frozen=True)
class Heading:
    """A header, and where it was found."""

    header: Header
    line: int
    first_data_line: int
    banner: str
    delimiter: str = ""

    @cached_property
    def layered(self) -> bool:
        """Neware can indent each record under a row for its step, and that under its cycle."""
        indented = len(self.header.names) > 2 and not any(self.header.names[:2])
        return indented and "cycle" in self.banner.lower() and "step" in self.banner.lower()


def find_heading(splits: dict[str, list[list[str]]], options: LogOptions) -> Heading:
    """The header among a file's first rows, which are given split at each likely delimiter.

    That is the first row that names a whole log or table, or else the one that comes nearest.
    """
    best: tuple[int, Heading] | None = None
    names_tried = 0
    for index, rows in enumerate(zip(*splits.values(), strict=True)):
        # A space splits only what nothing else does.
        marks = [mark for mark, row in zip(splits, rows, strict=True) if len(row) > 1]
        for mark in [mark for mark in marks if mark != " "] or marks or list(splits)[:1]:
            heading = _heading_at(splits[mark], index, mark, options)
            score = _score(heading.header) if heading else -1
            names_tried += len(heading.header.names) if heading else 0
            if heading and (best is None or score > best[0]):
                best = score, heading
        # Neware's layered export has a cycle's header two rows above a record's.
        if best and (
            best[0] == _WHOLE_LOG or (best[0] == _WHOLE_TABLE and index > best[1].line + 2)
        ):
            break
        if names_tried > _MAX_NAMES_TRIED:
            break
    if best is None or best[0] < _WHOLE_TABLE:
        for line, rows in enumerate(zip(*splits.values(), strict=True), 1):
            if max(map(len, rows)) > MAX_COLUMNS:
                raise FileError(TOO_MANY_COLUMNS, line)
    if best is None:
        raise FileError(
            "no header row: add one, or give the columns' numbers, as in --time-column 1 "
            "--voltage-column 2 --current-column 3, or --cycle-column 1 --capacity-column 2"
        )
    heading = best[1]
    above = splits[heading.delimiter][: heading.line - 1]
    return replace(heading, banner="\n".join(" ".join(row) for row in above))


def _score(header: Header) -> int:
    if header.is_log or header.is_history:
        return _WHOLE_LOG
    if header.is_capacity_table:
        return _WHOLE_TABLE
    if any(map(is_number, header.names[:20])):
        return 0
    roles = (TIME_ROLES, ["voltage"], FLOW_ROLES, ["cycle"], ["capacity"])
    return 10 * sum(header.has(*role) for role in roles) + min(sum(map(bool, header.keys)), 3)


def _heading_at(
    rows: Sequence[list[str]], index: int, delimiter: str, options: LogOptions
) -> Heading | None:
    names = rows[index]
    first = next((name for name in names if name.strip()), None)
    if first is None or len(names) > MAX_COLUMNS:
        return None
    numbered = (options.voltage_column or options.capacity_column or "").isdigit()
    if first.strip().lstrip("+-")[:1].isdigit():
        if not numbered:
            return None
        numbers = [f"column {place + 1}" for place in range(len(names))]
        return Heading(Header(numbers, options), index + 1, index + 1, "", delimiter)
    if numbered and len(names) < 2:
        return None
    below = rows[index + 1] if index + 1 < len(rows) else []
    has_units = (
        any(map(is_unit, below[:20]))
        and not any(map(is_number, below[:20]))
        and not Header(below, options).is_log
    )
    if has_units:
        joined = list(map(_with_unit, names, below + [""] * len(names)))
        # A first row of stray letters is no row of units, and must not spoil the names.
        has_units = _score(Header(joined, options)) >= _score(Header(names, options))
        names = joined if has_units else names
    else:
        names = _with_time_of_day(names, below)
    return Heading(Header(names, options), index + 1, index + 2 + has_units, "", delimiter)


def _with_time_of_day(names: list[str], below: list[str]) -> list[str]:
    """One name can stand over two fields, a date and a time of day, and so shift the rest."""
    for at, (name, after) in enumerate(pairwise(names[:4])):
        if key_of(name) in ("time", "datetime", "timestamp") and at + 1 < len(below):
            is_date = ":" not in below[at] and math.isfinite(DateParser().read(below[at]))
            is_unnamed = not Header([after], AS_WRITTEN).has(*TIME_ROLES)
            if is_date and is_unnamed and math.isfinite(duration_s(below[at + 1])):
                return [*names[:at], "Date", "Time", *names[at + 1 :]]
    return names


def _with_unit(name: str, unit: str) -> str:
    """Join a name to the cell under it, in a row of units."""
    last_word = re.split(r"[\s_(/\[]", name.strip())[-1]
    repeated = key_of(last_word) == key_of(unit) and last_word != name.strip()
    return f"{name} {unit}" if not repeated and (is_unit(unit) or {"%", "/"} & set(unit)) else name
