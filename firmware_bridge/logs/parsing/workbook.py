"""Finds the table in a spreadsheet workbook."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from firmware_bridge.logs.faults import FileError, quoted
from firmware_bridge.logs.inference.columns import Header
from firmware_bridge.logs.options import LogOptions, Progress
from firmware_bridge.logs.parsing.table import (
    HEADER_WITHIN_LINES,
    Block,
    Heading,
    Row,
    RowGatherer,
    Table,
    find_heading,
)
from firmware_bridge.logs.parsing.text import MAX_WHOLE_BYTES, check_expansion, whole_bytes

_BLOCK_ROWS = 2000
# A sheet is held as a full grid, so one cell far out on both axes would take all the memory.
_FAR_CELL = re.compile(rb' r="(?:[C-Z][A-Z]\d{6}|[A-Z]{3}\d{4})')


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
        if data.startswith(b"PK"):
            _check_archive(data)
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
        if grid.height:
            top = [cells for _, cells in islice(_rows(grid), HEADER_WITHIN_LINES)]
            try:
                sheets.append(_Sheet(name, grid, find_heading({"": top}, options)))
            except FileError as error:
                fault = error
    if not sheets:
        raise fault
    return sheets


def _check_archive(data: bytes) -> None:
    unpacked = 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                tail = b""
                while chunk := stream.read(1 << 20):
                    unpacked += len(chunk)
                    check_expansion(len(data), unpacked, MAX_WHOLE_BYTES)
                    if _FAR_CELL.search(tail + chunk):
                        raise FileError("a sheet has a cell far outside any table: save it as CSV")
                    tail = chunk[-16:]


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
        rows = sheet.data()
        while some := list(islice(rows, _BLOCK_ROWS)):
            yield gather(some)
            done += len(some)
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
