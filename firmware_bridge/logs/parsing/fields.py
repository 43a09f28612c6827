"""Turns a table's blocks of text into columns of numbers, less the rows that are no sample."""

import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

from firmware_bridge.logs.errors import INCOMPLETE, FileError, RowCounter, quoted
from firmware_bridge.logs.options import Progress
from firmware_bridge.logs.parsing.columns import Column
from firmware_bridge.logs.parsing.numbers import is_blank
from firmware_bridge.logs.parsing.table import Block, Table

MAX_VALUES = 100_000_000
"""Rows times the columns that are used: 20 million rows of a cycler's export."""

Parser = Callable[[Sequence[str]], list[float]]


@dataclass(frozen=True)
class Field:
    column: Column
    parse: Parser
    required: bool = False


def read_fields(
    table: Table, fields: Sequence[Field], counter: RowCounter, progress: Progress
) -> Iterator[list[list[float]]]:
    """For each block, a list of values a field. Required ones are finite."""
    required = [place for place, field in enumerate(fields) if field.required]
    for block in table.blocks(progress):
        for line in block.overfull:
            counter.damaged_row(overfull_row(line))
        values = [field.parse(block.columns[field.column.index]) for field in fields]
        if not all(math.isfinite(sum(values[place])) for place in required):
            rows = list(zip(*(values[place] for place in required), strict=True))
            whole = [all(map(math.isfinite, row)) for row in rows]
            columns = [fields[place].column for place in required]
            for index in (index for index, is_whole in enumerate(whole) if not is_whole):
                _count(block, index, columns, rows[index], counter)
            values = [list(compress(column, whole)) for column in values]
        counter.kept += len(values[0])
        counter.check()
        if values[0]:
            yield values


def read_whole(
    table: Table, fields: Sequence[Field], counter: RowCounter, progress: Progress, row_size: int
) -> list["array[float]"]:
    """All of each field's values. Each row counts as `row_size` values towards the limit."""
    columns = [array("d") for _ in fields]
    for block in read_fields(table, fields, counter, progress):
        for whole, part in zip(columns, block, strict=True):
            whole.extend(part)
        if counter.kept * row_size > MAX_VALUES:
            cause = f"more than the limit of {MAX_VALUES:,} values"
            raise FileError(f"{cause}: split it into several files")
    return columns


def overfull_row(line: int) -> FileError:
    return FileError(
        "more fields than the header has names: if these are decimal commas in a comma-separated "
        "file, save it with decimal points or with semicolons",
        line,
    )


def unreadable_cell(cell: str, column: Column, line: int) -> FileError:
    return FileError(f"cannot read {quoted(cell)} under {quoted(column.name)}", line)


def _count(
    block: Block,
    index: int,
    columns: Sequence[Column],
    values: Sequence[float],
    counter: RowCounter,
) -> None:
    cells = [block.columns[column.index][index] for column in columns]
    for column, cell, value in zip(columns, cells, values, strict=True):
        if not math.isfinite(value) and not is_blank(cell):
            count = counter.damaged_row if any(map(math.isfinite, values)) else counter.text_row
            count(unreadable_cell(cell, column, block.lines[index]))
            return
    if any(cell.strip() for cell in cells):
        counter.left_out[INCOMPLETE] += 1
