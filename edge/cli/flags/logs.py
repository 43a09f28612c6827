"""Flags that say what a user's file does not."""

import argparse
from dataclasses import fields
from datetime import tzinfo
from functools import partial

from firmware_bridge.logs.options import LogOptions
from firmware_bridge.logs.parsing.names import UNITS, unit_named
from firmware_bridge.logs.parsing.zones import zone_in

_COLUMNS = {
    "time": "a time or a date",
    "voltage": "the whole battery's voltage",
    "current": "the current",
    "power": "the battery's power, in a log with no current",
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
    for quantity in ("time", "voltage", "current", "power", "temperature", "capacity"):
        add(f"--{quantity}-unit", type=partial(_unit, quantity), choices=UNITS[quantity])
    add("--current-sign", choices=("charge-positive", "discharge-positive"))
    add("--date-order", type=str.lower, choices=("dmy", "mdy", "ymd"), help="which comes first")
    add("--time-format", metavar="FORMAT", help="as for strptime: '%%d.%%m.%%y %%H:%%M'")
    add("--time-zone", type=_zone, metavar="ZONE", help="of the dates: Europe/Berlin, UTC-5")
    add("--instance", metavar="ID", help="which battery, where the rows are of several in turn")
    add("--decimal", choices=("point", "comma"), help="the decimal mark")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def log_options_from(args: argparse.Namespace) -> LogOptions:
    given = {field.name: getattr(args, field.name, None) for field in fields(LogOptions)}
    return LogOptions(**given)


def _zone(text: str) -> tzinfo:
    if zone := zone_in(text):
        return zone
    raise argparse.ArgumentTypeError(f"{text!r} is no zone such as Europe/Berlin, UTC-5 or +05:30")


def _unit(quantity: str, text: str) -> str:
    return unit_named(text, quantity) or text
