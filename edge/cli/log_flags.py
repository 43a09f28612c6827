"""Flags that say what a user's file does not."""

import argparse
from dataclasses import fields

from firmware_bridge.logs.options import LogOptions


def add_log_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the files (only where a file does not say)").add_argument
    for quantity in ("time", "voltage", "current", "temperature"):
        add(f"--{quantity}-column", metavar="NAME", help=f"the column that holds the {quantity}")


def log_options_from(args: argparse.Namespace) -> LogOptions:
    return LogOptions(**{field.name: getattr(args, field.name) for field in fields(LogOptions)})
