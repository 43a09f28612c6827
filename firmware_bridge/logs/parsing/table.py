"""Rows under a header, whatever kind of file they came from."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress, islice, zip_longest

from firmware_bridge.logs.options import LogOptions, Progress, ignore
from firmware_bridge.logs.parsing.columns import Column, Header
from firmware_bridge.logs.parsing.heading import Heading
from firmware_bridge.logs.parsing.makers import NEWARE
from firmware_bridge.logs.parsing.names import direction_of, unit_named
from firmware_bridge.logs.parsing.numbers import (
    NumberParser,
    is_number,
    typed_unit,
    uses_decimal_comma,
)

_HEAD_ROWS = 1500
_HEAD_CELLS = 500_000
_BLOCK_CELLS = 50_000
_CLOSING_ROWS = 20
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum(?:me)?|gesamt|mean|average)\b", re.IGNORECASE)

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
        for cells in self.columns:
            if label := cells[row].strip():
                return label
        return ""

    def without(self, rows: set[int]) -> "Block":
        kept = [row not in rows for row in range(len(self.lines))]
        columns = [list(compress(cells, kept)) for cells in self.columns]
        return Block(list(compress(self.lines, kept)), columns, self.overfull)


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
            cells = chain.from_iterable(block.columns[column.index] for block in self._head)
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
