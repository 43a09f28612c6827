"""A table from JSON lines: an object a row, whose nested keys are joined with points."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from firmware_bridge.logs.errors import FileError
from firmware_bridge.logs.options import LogOptions, Progress
from firmware_bridge.logs.parsing.columns import Header
from firmware_bridge.logs.parsing.heading import MAX_COLUMNS, TOO_MANY_COLUMNS, Heading
from firmware_bridge.logs.parsing.table import Block, Row, RowGatherer, Table
from firmware_bridge.logs.parsing.text import text_chunks

# Numbers stay as text, like the cells of any other table.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode


def is_json(top: Sequence[str]) -> bool:
    """The first line may be the tail of an object, where a capture began in the middle of one."""
    start = "".join("".join(top[:3]).split())
    return start.startswith(('{"', '[{"')) or any(map(_cells, top[:5]))


def json_table(path: Path, top: Sequence[str], options: LogOptions) -> Table:
    """The columns are the keys that the first lines, `top`, hold."""
    names: dict[str, str] = {}
    for number, line in enumerate(top, 1):
        names |= _cells(line)
        if len(names) > MAX_COLUMNS:
            raise FileError(TOO_MANY_COLUMNS, number)
    if not names:
        raise FileError("JSON, but not an object a line: rewrite it, as with jq -c '.[]'")
    heading = Heading(Header(list(names), options), 1, 1, "")
    return Table(heading, partial(_blocks, path, heading, list(names)), options)


def _blocks(path: Path, heading: Heading, names: list[str], progress: Progress) -> Iterator[Block]:
    gather = RowGatherer(heading)
    for first, chunk in text_chunks(path, progress):
        yield from gather(_rows(chunk, first, names))


def _rows(chunk: str, first_line: int, names: Sequence[str]) -> Iterator[Row]:
    places = {name: place for place, name in enumerate(names)}
    for number, line in enumerate(chunk.split("\n"), first_line):
        if cells := _cells(line):
            row = [""] * len(names)
            for name in cells.keys() & places.keys():
                row[places[name]] = cells[name]
            yield number, row
        elif line.strip("[]{}, \t"):
            yield number, [line] * len(names)  # To be counted as unreadable.


def _cells(line: str) -> dict[str, str]:
    """Nothing for a line that is no object. It may be one line of an array of them."""
    text = line.strip().removeprefix("[").rstrip("],")
    try:
        return dict(_flattened(_decode(text), "")) if text.startswith("{") else {}
    except (ValueError, RecursionError):
        return {}


def _flattened(value: object, name: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _flattened(inner, f"{name[-200:]}.{key}" if name else str(key))
    else:
        yield name, "" if value is None else str(value)
