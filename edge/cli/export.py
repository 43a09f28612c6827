"""`fadewatch export`: the stored messages as CSV, also while the daemon runs."""

import argparse
import sys

from edge.cli.store_flags import add_config_flag, check_battery_name
from edge.config.settings import load_config
from edge.pipeline.messages import Alarm, Health
from edge.store.reader import read_store
from edge.store.table import write_table

EXAMPLE = "fadewatch export --config fadewatch.toml --battery house > house.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_flag(parser)
    parser.add_argument("--battery", metavar="NAME", help="only this one (default: all)")
    parser.add_argument("--alarms", action="store_true", help="the alarms, not the health messages")
    parser.add_argument(
        "--current", action="store_true", help="leave out packs that were swapped out or reset"
    )


def run(args: argparse.Namespace) -> int:
    with read_store(load_config(args.config).state_dir) as records:
        histories = records.histories()
        if args.battery is not None:
            check_battery_name(args.battery, (history.battery for history in histories))
        chosen = [
            (number, records.entries(history))
            for number, history in enumerate(histories, 1)
            if args.battery in (None, history.battery)
            and (history.standing == "attached" or not args.current)
        ]
    write_table(sys.stdout, Alarm if args.alarms else Health, chosen)
    return 0
