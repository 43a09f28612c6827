"""Finds the table in a spreadsheet workbook."""

import io
import re
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from firmware_bridge.logs.errors import FileError, quoted
from firmware_bridge.logs.options import LogOptions, Progress
from firmware_bridge.logs.parsing.columns import Header
from firmware_bridge.logs.parsing.heading import (
    HEADER_WITHIN_LINES,
    MAX_COLUMNS,
    TOO_MANY_COLUMNS,
    Heading,
    find_heading,
)
from firmware_bridge.logs.parsing.table import Block, Row, RowGatherer, Table
from firmware_bridge.logs.parsing.text import MAX_WHOLE_BYTES, check_expansion, whole_bytes

_SPARE_MEMORY_BYTES = 192 << 20
_MEMORY_A_BYTE = 12
"""For each unpacked byte: a filled cell takes 10 to 40 bytes in a file, and 110 while it loads."""
_TRIAL = Path(__file__).with_name("workbook_trial.py")
_CELL_NAME = re.compile(rb' r="([A-Z]{1,3})(\d{1,7})"')


@dataclass(frozen=True)
class _Sheet:
    name: str
    cells: Any
    heading: Heading

    def data(self) -> Iterator[Row]:
        return islice(_rows(self.cells), self.heading.first_data_line - 1, None)


def workbook_table(path: Path, options: LogOptions, wanted: Callable[[Header], bool]) -> Table:
    """The longest sheet with a wanted header, joined to those that it overflowed into."""
    sheets = _sheets(whole_bytes(path), options)
    longest = max(sheets, key=lambda sheet: (wanted(sheet.heading.header), sheet.cells.height))
    parts = [sheet for sheet in sheets if sheet.heading.header.keys == longest.heading.header.keys]
    for earlier, later in pairwise(parts):
        if not _continues(earlier, later):
            raise FileError(
                f"the sheets {quoted(earlier.name)} and {quoted(later.name)} "
                "hold separate records: choose one with --sheet"
            )
    return Table(parts[0].heading, partial(_blocks, parts), options)


def _sheets(data: bytes, options: LogOptions) -> list[_Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_size(data, options.sheet)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if options.sheet and options.sheet not in book.sheet_names:
            names = ", ".join(map(quoted, book.sheet_names))
            raise FileError(f"--sheet: no sheet {quoted(options.sheet)} among {names}")
        grids = {
            name: book.get_sheet_by_name(name)
            for name in ([options.sheet] if options.sheet else book.sheet_names)
        }
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        raise FileError("not a workbook that can be read: save it as xlsx or CSV") from None
    sheets, fault = [], FileError("the workbook is empty")
    for name, grid in grids.items():
        if grid.width > MAX_COLUMNS:
            fault = FileError(f"{TOO_MANY_COLUMNS}, or a cell far outside the table")
        elif grid.height:
            top = [cells for _, cells in islice(_rows(grid), HEADER_WITHIN_LINES)]
            try:
                sheets.append(_Sheet(name, grid, find_heading({"": top}, options)))
            except FileError as error:
                fault = error
    if not sheets:
        raise fault
    return sheets


def _unpacked(data: bytes) -> Iterator[bytes]:
    if not data.startswith(b"PK"):
        yield data
        return
    size = 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                while chunk := stream.read(1 << 20):
                    size += len(chunk)
                    check_expansion(len(data), size, MAX_WHOLE_BYTES)
                    yield chunk


def _check_size(data: bytes, sheet: str | None) -> None:
    """A sheet loads as a full grid, so one far cell can take all the memory, and end the process.

    No format states the grid's size reliably, so a process with capped memory tries first.
    """
    limit_bytes = _SPARE_MEMORY_BYTES + _MEMORY_A_BYTE * sum(map(len, _unpacked(data)))
    command = [sys.executable, "-P", str(_TRIAL), str(limit_bytes), *filter(None, [sheet])]
    trial = subprocess.run(command, input=data, capture_output=True, check=False)
    if trial.returncode < 0 or re.search(b"MemoryError|Cell limit", trial.stderr):
        names = (name for chunk in _unpacked(data) for name in _CELL_NAME.findall(chunk))
        far = max(names, key=lambda name: int(name[0], 36) * int(name[1]), default=())
        cell = f"cell {b''.join(far).decode()}" if far else "a cell"
        raise FileError(
            f"{cell} lies so far outside the table that its sheet passes the limit of "
            f"{limit_bytes >> 20} MiB of memory: delete that cell, or save the table as CSV"
        )
    if trial.returncode:
        raise ValueError("the reader failed")


def _continues(earlier: _Sheet, later: _Sheet) -> bool:
    """Whether the first column, a record's number or time, runs on from one sheet to the next."""
    ends = [next(filter(None, cells)) for _, cells in earlier.data() if any(cells)][-1:]
    starts = [next(filter(None, cells)) for _, cells in islice(later.data(), 5) if any(cells)][:1]
    if not ends or not starts:
        return True
    try:
        return float(starts[0]) >= float(ends[0])
    except ValueError:
        return starts[0] >= ends[0]


def _blocks(sheets: Sequence[_Sheet], progress: Progress) -> Iterator[Block]:
    gather = RowGatherer(sheets[0].heading)
    total, done = sum(sheet.cells.height for sheet in sheets), 0
    for sheet in sheets:
        for block in gather(sheet.data()):
            yield block
            done += len(block.lines)
            progress(min(done / total, 1.0))


def _rows(grid: Any) -> Iterator[Row]:
    return enumerate((list(map(_text, row)) for row in grid.iter_rows()), 1)


def _text(value: object) -> str:
    if isinstance(value, float):
        # The exponent keeps 1.234 from being taken for thousands.
        text = repr(value)
        return f"{text}e0" if text[-4:-3] == "." else text
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    return str(value)
