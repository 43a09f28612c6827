"""Opens a file as a table, whatever it is stored as."""

from collections.abc import Callable
from pathlib import Path

from firmware_bridge.logs.options import LogOptions
from firmware_bridge.logs.parsing.columns import Header
from firmware_bridge.logs.parsing.delimited import text_table
from firmware_bridge.logs.parsing.heading import HEADER_WITHIN_LINES
from firmware_bridge.logs.parsing.json_lines import is_json, json_table
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.logs.parsing.text import first_lines, kind_of


def open_table(path: Path, options: LogOptions, wanted: Callable[[Header], bool]) -> Table | None:
    """None for a .mat file. `wanted` picks among a workbook's sheets."""
    kind = kind_of(path)
    if kind == "matlab":
        return None
    if kind == "workbook":
        from firmware_bridge.logs.parsing.workbook import workbook_table

        return workbook_table(path, options, wanted)
    top = first_lines(path, HEADER_WITHIN_LINES)
    return (json_table if is_json(top) else text_table)(path, top, options)


def holds_log(header: Header) -> bool:
    return header.is_log or header.is_history
