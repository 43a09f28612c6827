"""`fadewatch export`: the stored messages as CSV, also while the daemon runs."""

import argparse
import csv
import sys

from edge.cli.store_flags import add_config_flag, check_battery_name
from edge.config.settings import load_config
from edge.pipeline.messages import Alarm, Health
from edge.store.reader import read_store
from edge.text import spreadsheet_cell

EXAMPLE = "fadewatch export --config fadewatch.toml --battery house > house.csv"

_FIRST = ("battery", "pack_id", "time", "cycle")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_flag(parser)
    parser.add_argument("--battery", metavar="NAME", help="only this one (default: all)")
    parser.add_argument("--alarms", action="store_true", help="the alarms, not the health messages")
    parser.add_argument(
        "--current", action="store_true", help="leave out packs that were swapped out or reset"
    )


def run(args: argparse.Namespace) -> int:
    layout = Alarm if args.alarms else Health
    keys = [*_FIRST, *(key for key in layout.__struct_fields__ if key not in _FIRST)]
    with read_store(load_config(args.config).state_dir) as records:
        histories = records.histories()
        if args.battery is not None:
            check_battery_name(args.battery, (history.battery for history in histories))
        table = csv.writer(sys.stdout, lineterminator="\n")
        table.writerow([*keys, "history"])
        for number, history in enumerate(histories, 1):
            wanted = history.standing == "attached" or not args.current
            if wanted and args.battery in (None, history.battery):
                table.writerows(
                    [*(_cell(getattr(message, key)) for key in keys), number]
                    for message in records.messages(history)
                    if isinstance(message, layout)
                )
    return 0


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return spreadsheet_cell(value) if isinstance(value, str) else value
