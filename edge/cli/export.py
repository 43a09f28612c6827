"""`fadewatch export`: the stored messages as CSV, also while the daemon runs."""

import argparse
import sys
from collections.abc import Iterator

from edge.cli.flags.common import add_database_flag
from edge.cli.flags.store import add_config_flag, check_battery_name
from edge.config.settings import load_config
from edge.pipeline.messages import FACTOR_KEYS, Alarm, Entry, Health
from edge.store.reader import read_store
from edge.views.export import write_table

EXAMPLE = """\
fadewatch export --config fadewatch.toml --battery house > house.csv
fadewatch export --database fleet.db > fleet.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_flag(parser)
    add_database_flag(parser)
    parser.add_argument("--battery", metavar="NAME", help="only this one (default: all)")
    parser.add_argument("--alarms", action="store_true", help="the alarms, not the health messages")
    parser.add_argument(
        "--current", action="store_true", help="leave out packs that were swapped out or reset"
    )


def run(args: argparse.Namespace) -> int:
    if args.database:
        _export_fleet(args)
    else:
        _export_store(args)
    return 0


def _export_store(args: argparse.Namespace) -> None:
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


def _export_fleet(args: argparse.Namespace) -> None:
    """A battery at a time, since a fleet's messages may not fit in memory."""
    from edge.fleet.entries import entries_of
    from edge.fleet.reader import read_fleet

    with read_fleet(args.database) as fleet:
        names = fleet.batteries([args.battery] if args.battery else [])

        def histories() -> Iterator[tuple[int, list[Entry]]]:
            for name in names:
                numbered = list(enumerate(map(entries_of, fleet.histories(name)), 1))
                yield from numbered[-1:] if args.current else numbered

        write_table(sys.stdout, Alarm if args.alarms else Health, histories(), FACTOR_KEYS)
