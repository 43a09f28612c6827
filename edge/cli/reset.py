"""`fadewatch reset`: a new history for a battery that was replaced. The old one is kept."""

import argparse
from contextlib import closing

from edge.cli.flags.store import (
    add_battery_choice,
    add_config_flag,
    check_battery_name,
    chosen_battery,
)
from edge.config.settings import load_config
from edge.errors import UsageError
from edge.store.reader import read_store
from edge.store.store import Store

EXAMPLE = """\
sudo systemctl stop fadewatch
sudo -u fadewatch fadewatch reset --battery house
sudo systemctl start fadewatch"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_flag(parser)
    add_battery_choice(parser)


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    name = chosen_battery(args, config, "which battery was replaced")
    with read_store(config.state_dir) as records:
        check_battery_name(name, (history.battery for history in records.histories()))

    with closing(Store(config.state_dir)) as store:
        if history := store.attached(name):
            store.reset(history)
        if store.database.trouble:
            raise UsageError(
                f"nothing was reset: the store cannot be changed ({store.database.trouble})"
            )
    print(f"{name} starts afresh when the daemon next runs; `fadewatch export` has its old history")
    return 0
