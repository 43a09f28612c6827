"""Rows under a header, from delimited text or a workbook's sheet."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress, islice, pairwise, zip_longest
from pathlib import Path

from firmware_bridge.logs.faults import FileError
from firmware_bridge.logs.formats.makers import NEWARE
from firmware_bridge.logs.inference.columns import FLOW_ROLES, TIME_ROLES, Column, Header
from firmware_bridge.logs.inference.names import is_unit, key_of, unit_named
from firmware_bridge.logs.inference.sign import direction_of
from firmware_bridge.logs.options import AS_WRITTEN, LogOptions, Progress, ignore
from firmware_bridge.logs.parsing.dates import DateParser, duration_s
from firmware_bridge.logs.parsing.numbers import (
    NumberParser,
    is_number,
    typed_unit,
    uses_decimal_comma,
)
from firmware_bridge.logs.parsing.text import text_chunks

HEADER_WITHIN_LINES = 1000
MAX_COLUMNS = 2000
_HEAD_ROWS = 1500
_HEAD_CELLS = 500_000
_MAX_NAMES_TRIED = 30_000
_BLOCK_CELLS = 50_000
_MAX_LINES_A_ROW = 10
_CLOSING_ROWS = 20
_DELIMITERS = ("\t", ";", ",", "|", " ")
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum(?:me)?|gesamt|mean|average)\b", re.IGNORECASE)
_SPLIT_NUMBERS = re.compile(r"(?<![^,/\n])-?\d+(?:,\d{3})+(?![^,/\n])")
_TOO_WIDE = ["wide"] * (MAX_COLUMNS + 1)
TOO_MANY_COLUMNS = f"more than the limit of {MAX_COLUMNS:,} columns"

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


@dataclass(frozen=True)
class Block:
    """Some rows, column by column."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]
    overfull: Sequence[int] = ()
    """The lines that were left out for having more fields than the header."""

    def label(self, row: int) -> str:
        """A row's first cell that is not empty."""
        return next(filter(None, (cells[row].strip() for cells in self.columns)), "")

    def without(self, rows: set[int]) -> "Block":
        kept = [row not in rows for row in range(len(self.lines))]
        columns = [list(compress(cells, kept)) for cells in self.columns]
        return Block(list(compress(self.lines, kept)), columns, self.overfull)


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


class Table:
    def __init__(
        self, heading: Heading, read: Callable[[Progress], Iterator[Block]], options: LogOptions
    ) -> None:
        self.header = heading.header
        self.line = heading.line
        self.banner = heading.banner
        self.maker = NEWARE if heading.layered else heading.header.maker
        self.options = options
        self._delimiter = heading.delimiter
        self._read = read
        self._heads: dict[int, list[str]] = {}
        if heading.layered:
            self.header = Header(["Step Type", *self.header.names[1:]], options)

    def blocks(self, progress: Progress = ignore) -> Iterator[Block]:
        return _less_totals(self._read(progress))

    def head(self, column: Column) -> list[str]:
        """The first cells of a column that are not empty."""
        if column.index not in self._heads:
            cells = (cell for block in self._head for cell in block.columns[column.index])
            self._heads[column.index] = list(filter(str.strip, cells))
        return self._heads[column.index]

    def columns(self) -> list[Column]:
        return [Column(index, name, None) for index, name in enumerate(self.header.names)]

    def state_among(self, columns: Iterable[Column]) -> Column | None:
        """The first whose cells say charge, discharge or rest: `Step` may hold only a number."""
        for column in columns:
            if any(direction_of(cell) is not None for cell in set(self.head(column)[:200])):
                return column
        return None

    def with_typed_unit(self, column: Column, quantity: str) -> Column:
        """Take a column's unit from its cells, where they are like `3.7 V`."""
        return replace(column, unit=unit_named(self.typed_unit(column), quantity) or column.unit)

    def number_parsers(self, columns: Sequence[Column]) -> list[NumberParser]:
        samples = [(column, self.head(column)) for column in columns]
        if not self._delimiter:
            # A workbook's true numbers say nothing of how those stored as text are written.
            samples = [(column, [c for c in cells if "," in c]) for column, cells in samples]
        comma = uses_decimal_comma(samples, self._delimiter, self.options)
        return [NumberParser(comma, self.typed_unit(column)) for column in columns]

    def typed_unit(self, column: Column) -> str:
        return typed_unit(next(filter(is_number, self.head(column)[:20]), ""))

    @cached_property
    def _head(self) -> list[Block]:
        blocks, rows = [], 0
        for block in self.blocks():
            blocks.append(block)
            rows += len(block.lines) + len(block.overfull)
            if rows >= min(_HEAD_ROWS, _HEAD_CELLS // len(self.header.names)):
                break
        return blocks


def _less_totals(blocks: Iterable[Block]) -> Iterator[Block]:
    """A closing row of sums would pass for a reading where its label is in an unused column."""
    first_label = None
    for block in blocks:
        count = len(block.lines)
        first_label = first_label or (block.label(0) if count else None)
        totals = {
            row
            for row in range(count)[-_CLOSING_ROWS:]
            if (label := block.label(row)) != first_label and _TOTAL.match(label)
        }
        yield block.without(totals) if totals else block


def text_table(path: Path, top: Sequence[str], options: LogOptions) -> Table:
    """`top` is the file's first lines."""
    delimiters = [mark for mark in _DELIMITERS if any(mark in line for line in top)] or [","]
    heading = find_heading(
        {mark: [_split(line, mark) for line in top] for mark in delimiters}, options
    )
    return Table(heading, partial(_text_blocks, path, heading), options)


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


_WHOLE_LOG, _WHOLE_TABLE = 1000, 900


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
        numbers = [f"column {place + 1}" for place in range(len(names))]
        return (
            Heading(Header(numbers, options), index + 1, index + 1, "", delimiter)
            if numbered
            else None
        )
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


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = line.split()
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return cells if len(cells) <= MAX_COLUMNS else _TOO_WIDE


def _text_blocks(path: Path, heading: Heading, progress: Progress) -> Iterator[Block]:
    gather, maker = RowGatherer(heading), heading.header.maker
    for line, chunk in text_chunks(path, progress):
        if line < heading.first_data_line:
            *above, chunk = chunk.split("\n", heading.first_data_line - line)
            line += len(above)
        if maker and maker.has_bare_decimal_commas and heading.delimiter == ",":
            chunk = _with_decimal_points(chunk, len(heading.header.names))
        if block := _regular_block(chunk, line, heading):
            yield block
        else:
            yield from gather(_rows(chunk, line, heading.delimiter))


def _with_decimal_points(chunk: str, width: int) -> str:
    """Joins `49,731,-3,105` into two numbers, in rows with too many fields."""

    def joined(numbers: re.Match[str]) -> str:
        parts = numbers[0].split(",")
        if len(parts) % 2:  # A whole number stands beside a fraction, on one side or the other.
            return numbers[0]
        return ",".join(map(".".join, zip(parts[::2], parts[1::2], strict=True)))

    return "\n".join(
        _SPLIT_NUMBERS.sub(joined, line) if line.rstrip(",").count(",") >= width else line
        for line in chunk.split("\n")
    )


def _regular_block(chunk: str, line: int, heading: Heading) -> Block | None:
    """The hot path: where every row is as wide as the header, one split gives every column."""
    mark, width = heading.delimiter, len(heading.header.names)
    if not chunk or '"' in chunk or mark == " " or heading.layered:
        return None
    count = chunk.count("\n")
    cells = chunk.replace("\n", f"{mark}\n{mark}").split(mark)
    if len(cells) != count * (width + 1) + 1 or cells[width :: width + 1].count("\n") != count:
        return None
    return Block(range(line, line + count), [cells[k : -1 : width + 1] for k in range(width)])


def _rows(chunk: str, line: int, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        yield from enumerate(map(str.split, chunk.split("\n")), line)
        return
    reader = csv.reader(io.StringIO(chunk), delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num - done > _MAX_LINES_A_ROW:
                raise csv.Error
            yield line + done, cells
            done = reader.line_num
    except csv.Error:
        raise FileError("a quotation mark is never closed", line + done) from None


class RowGatherer:
    """Turns rows of any width into blocks."""

    def __init__(self, heading: Heading) -> None:
        self._heading = heading
        self._step_type = ""

    def __call__(self, rows: Iterable[Row]) -> Iterator[Block]:
        records = self._records(rows) if self._heading.layered else rows
        filled = (row for row in records if any(row[1]))
        while some := list(islice(filled, _BLOCK_CELLS // len(self._heading.header.names) or 1)):
            yield self._block(some)

    def _block(self, rows: Sequence[Row]) -> Block:
        width, maker = len(self._heading.header.names), self._heading.header.maker
        # In a user's own table, spare fields mean that the others may have shifted.
        may_have_spare = maker and not maker.has_bare_decimal_commas
        lines, kept, overfull = [], [], []
        for line, cells in rows:
            if len(cells) > width and "".join(cells[width:]).strip() and not may_have_spare:
                overfull.append(line)
            else:
                lines.append(line)
                kept.append(cells[:width])
        columns: list[Sequence[str]] = list(zip_longest(*kept, fillvalue=""))
        return Block(lines, columns + [("",) * len(lines)] * (width - len(columns)), overfull)

    def _records(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The innermost rows of a layered export, each with its step's type put first."""
        for line, cells in rows:
            if "".join(cells[:2]).strip():
                named = (cell for cell in cells if direction_of(cell) is not None)
                self._step_type = next(named, "")
            elif any(cells):
                yield line, [self._step_type, *cells[1:]]
