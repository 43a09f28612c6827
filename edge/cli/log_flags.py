"""Flags that say what a user's file does not."""

import argparse
from dataclasses import fields
from functools import partial

from firmware_bridge.logs.inference.columns import UNITS, unit_named
from firmware_bridge.logs.options import LogOptions

_COLUMNS = {
    "time": "a time or a date",
    "voltage": "the whole battery's voltage",
    "current": "the current",
    "temperature": "the temperature",
    "state": "charge or discharge, for an unsigned current",
    "cycle": "the cycle, in a capacity table",
    "capacity": "the capacity, in a capacity table",
}


def add_log_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the files", "Needed only where a file does not say. COLUMN is a name or a number from 1."
    ).add_argument
    for role, content in _COLUMNS.items():
        add(f"--{role}-column", metavar="COLUMN", help=content)
    for quantity in ("time", "voltage", "current", "temperature", "capacity"):
        add(f"--{quantity}-unit", type=partial(_unit, quantity), choices=UNITS[quantity])
    add("--current-sign", choices=("charge-positive", "discharge-positive"))
    add("--date-order", type=str.lower, choices=("dmy", "mdy"), help="day or month first")
    add("--decimal", choices=("point", "comma"), help="the decimal mark")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def log_options_from(args: argparse.Namespace) -> LogOptions:
    given = {field.name: getattr(args, field.name, None) for field in fields(LogOptions)}
    return LogOptions(**given)


def _unit(quantity: str, text: str) -> str:
    return unit_named(text, quantity) or text
