"""Keeps text from settings, files and devices from acting as anything but text."""

import csv
import io
from collections.abc import Iterable


def one_line(text: str) -> str:
    """Escape line breaks and control codes, for a terminal or a log."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def spreadsheet_cell(value: object) -> object:
    """A value for a CSV writer. No spreadsheet will run its text as a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = " ".join(value)
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_line(values: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(map(spreadsheet_cell, values))
    return line.getvalue()
