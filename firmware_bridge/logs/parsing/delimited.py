"""A table from text whose fields are separated by commas, tabs and the like."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from firmware_bridge.logs.errors import FileError
from firmware_bridge.logs.options import LogOptions, Progress
from firmware_bridge.logs.parsing.heading import MAX_COLUMNS, Heading, find_heading
from firmware_bridge.logs.parsing.table import Block, Row, RowGatherer, Table
from firmware_bridge.logs.parsing.text import text_chunks

_MAX_LINES_A_ROW = 10
_DELIMITERS = ("\t", ";", ",", "|", " ")
_SPLIT_NUMBERS = re.compile(r"(?<![^,/\n])-?\d+(?:,\d{3})+(?![^,/\n])")
_TOO_WIDE = ["wide"] * (MAX_COLUMNS + 1)


def text_table(path: Path, top: Sequence[str], options: LogOptions) -> Table:
    """`top` is the file's first lines."""
    text = "".join(top)
    delimiters = [mark for mark in _DELIMITERS if mark in text] or [","]
    heading = find_heading(
        {mark: [_split(line, mark) for line in top] for mark in delimiters}, options
    )
    return Table(heading, partial(_text_blocks, path, heading), options)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = line.split()
    elif '"' not in line and " " not in line:
        cells = line.split(delimiter)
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
