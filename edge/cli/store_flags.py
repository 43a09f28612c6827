"""Names the settings file, and a battery in it, for the commands that use the store."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from edge.config.hints import suggestion
from edge.config.settings import DEFAULT_CONFIG
from edge.errors import UsageError


def add_config_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        default=DEFAULT_CONFIG,
        metavar="FILE",
        help="the settings (default: %(default)s)",
    )


def check_battery_name(name: str, known: Iterable[str]) -> None:
    known = sorted(set(known))
    if name not in known:
        advice = suggestion(name, known) if known else "it holds none yet"
        raise UsageError(f"the store has no history of a battery {name!r}: {advice}")
