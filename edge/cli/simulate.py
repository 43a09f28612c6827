"""fadewatch simulate: plays a log or a virtual battery as a BMS on a pseudo-terminal."""

import argparse
import math
import signal
import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from edge.cli.battery_flags import seed
from edge.cli.log_flags import add_log_flags, log_options_from
from edge.cli.terminal import warn
from edge.errors import UsageError
from firmware_bridge.logs.reader import read_log
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.sample import Sample
from firmware_bridge.simulator.player import play_lines
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.terminal import VirtualPort
from firmware_bridge.simulator.virtual_battery import VirtualBattery

EXAMPLE = "fadewatch simulate cell.csv --protocol line --link /tmp/bms --speed 1000"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, nargs="?", metavar="LOG", help="(default: a virtual battery)")
    add("--scenario", choices=SCENARIOS, default="cell", help="(default: %(default)s)")
    add("--seed", type=seed, default=0, metavar="N", help="of the virtual battery (default: 0)")
    add("--protocol", choices=FAMILIES, default="line", help="(default: %(default)s)")
    add("--link", type=Path, required=True, metavar="PATH", help="the port to make")
    add("--speed", type=_speed, default=1.0, metavar="N", help="times real time; 0 is unpaced")
    add("--pack-id", metavar="TEXT", help="the serial number to report")
    add_log_flags(parser)


def _speed(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError("must be a number from 0 up")
    return float(text)


def run(args: argparse.Namespace) -> int:
    samples = _samples(args)
    first = next(samples, None)
    if first is None:
        raise UsageError(f"{args.log} holds no samples")
    # Leave by way of the with block, which removes the link.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with VirtualPort(args.link) as port:
        warn(f"playing {args.protocol} on {args.link}")
        play_lines(port, chain([first], samples), args.speed, args.pack_id)
    return 0


def _samples(args: argparse.Namespace) -> Iterator[Sample]:
    if args.log is None:
        return VirtualBattery(SCENARIOS[args.scenario], args.seed).samples()
    return chain.from_iterable(read_log(args.log, log_options_from(args), warn=warn))
