"""What the commands that use a port themselves have in common."""

import argparse
import math
import sys
from collections.abc import Iterable

from edge.cli.terminal import warn
from firmware_bridge.device import AUTO


def add_wait_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait",
        type=from_zero,
        default=0.0,
        metavar="SECONDS",
        help="keep trying this long, for a device that is slow or seldom speaks",
    )


def from_zero(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise argparse.ArgumentTypeError("must be a number from 0 up")
    return number


def warn_of_search(protocols: Iterable[str]) -> None:
    if AUTO in protocols and sys.stderr.isatty():
        warn("trying each protocol, which can take half a minute")
