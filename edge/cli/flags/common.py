"""Single flags, and the kinds of value that flags take."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path

_NO_LIMIT = 2**63 - 1


def number(kind: type[float], low: float, high: float = _NO_LIMIT) -> Callable[[str], float]:
    """A flag's `type`, for an `int` or a `float` within limits."""

    def parse(text: str) -> float:
        with suppress(ValueError):
            if low <= (value := kind(text)) <= high:
                return value
        what = "a whole number" if kind is int else "a number"
        limits = f"from {low:g} up" if high == _NO_LIMIT else f"from {low:g} to {high:g}"
        raise argparse.ArgumentTypeError(f"must be {what} {limits}, not {text!r}")

    return parse


def iso_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a date like 2023-05-01, not {text!r}") from None


def add_files_argument(parser: argparse.ArgumentParser) -> None:
    text = "a battery's log, or a table of one or many"
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help=text)


def add_database_flag(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    text = "the collected fleet: a SQLite file, or postgresql://USER@HOST/NAME"
    parser.add_argument("--database", required=required, metavar="URL", help=text)


def add_json_flag(parser: argparse._ActionsContainer) -> None:
    text = "print the health and alarm messages, one a line"
    parser.add_argument("--json", action="store_true", help=text)


def add_seed_flag(parser: argparse._ActionsContainer) -> None:
    text = "of the random numbers (default: 0)"
    parser.add_argument("--seed", type=number(int, 0), default=0, metavar="N", help=text)
