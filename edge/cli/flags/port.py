"""What the commands that use a port themselves have in common."""

import argparse
import sys
from collections.abc import Iterable

from edge.cli.flags.common import number
from edge.cli.terminal import warn
from firmware_bridge.device import AUTO


def add_wait_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait",
        type=number(float, 0),
        default=0.0,
        metavar="SECONDS",
        help="keep trying this long, for a device that is slow or seldom speaks",
    )


def warn_of_search(protocols: Iterable[str]) -> None:
    if AUTO in protocols and sys.stderr.isatty():
        warn("trying each protocol, which can take half a minute")
