"""Records as lines of CSV that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable

from edge.text import spreadsheet_cell


def csv_line(values: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(map(_cell, values))
    return line.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = " ".join(value)
    return spreadsheet_cell(value) if isinstance(value, str) else value
