"""`fadewatch demo`: a battery, a pty, the daemon, a broker and a subscriber, in one command."""

import argparse
import signal
import sys
from pathlib import Path

from edge.cli.flags.battery import add_battery_flags, add_forecast_flags, settings_from
from edge.cli.flags.logs import add_log_flags, log_options_from
from edge.cli.terminal import warn

EXAMPLE = """\
fadewatch demo
fadewatch demo --fleet
fadewatch demo --log house.csv --chemistry lfp --cells 4 --rated-ah 100"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--fleet", action="store_true", help="collect from gateways, train, deploy and plan")
    add(
        "--log",
        type=Path,
        metavar="FILE",
        help="play this log instead, as a 2 Ah lco cell unless the battery's flags say otherwise",
    )
    add_battery_flags(parser)
    add_forecast_flags(parser)
    add_log_flags(parser)
    parser.set_defaults(rated_ah=2.0, chemistry="lco")


def run(args: argparse.Namespace) -> int:
    # Leave by way of the with blocks, which stop the broker and the daemon.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    if args.fleet:
        from edge.demo.fleet import run_fleet_demo

        run_fleet_demo(args.seed)
        return 0

    from edge.demo.acts import logged_act, simulated_acts
    from edge.demo.stage import perform

    settings = settings_from(args, for_logs=True)
    if args.log is None:
        acts = simulated_acts(settings)
    else:
        acts = [logged_act(args.log, log_options_from(args), settings, warn)]
    perform(acts)
    return 0
