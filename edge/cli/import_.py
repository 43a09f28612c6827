"""`fadewatch import`: old logs become the start of a battery's history."""

import argparse
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.flags.logs import add_log_flags, log_options_from
from edge.cli.flags.store import add_battery_choice, add_config_flag, chosen_battery
from edge.cli.terminal import progress_bar, warn, warn_of_left_out
from edge.config.hints import suggestion
from edge.config.settings import load_config
from edge.errors import UsageError
from edge.store.store import Store
from edge.views.phrases import message_lines
from firmware_bridge.logs.reader import read_logs
from firmware_bridge.sample import Sample
from models.bundle import load_model

if TYPE_CHECKING:
    from edge.daemon.ingest.log_import import ImportSummary

EXAMPLE = """\
sudo systemctl stop fadewatch
sudo -u fadewatch fadewatch import 2023.csv 2024.csv --battery house
sudo systemctl start fadewatch"""

_COARSE_PERIOD_S = 1800.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG", help="one battery's logs")
    add_config_flag(parser)
    add_battery_choice(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    config, options = load_config(args.config), log_options_from(args)
    name = chosen_battery(args, config, "whose logs these are")
    if name not in (names := [battery.name for battery in config.batteries]):
        raise UsageError(f"the settings have no battery {name!r}: {suggestion(name, names)}")
    from edge.daemon.deployment.record import batteries_as_deployed
    from edge.daemon.ingest.log_import import LogImport

    left_out: Counter[str] = Counter()
    warnings: list[str] = []
    with closing(Store(config.state_dir)) as store:
        (battery,) = (each for each in batteries_as_deployed(config, store) if each.name == name)
        load_model(battery.model)
        with progress_bar("Importing", or_lines=True) as progress:

            def read() -> Iterator[list[Sample]]:
                left_out.clear()
                warnings.clear()
                return read_logs(
                    args.logs, options, warn=warnings.append, progress=progress, left_out=left_out
                )

            job = LogImport(store, config.gateway, battery)
            job.run(read)
        messages = store.messages(job.history)

    summary = job.summary
    for warning in warnings:
        warn(warning)
    warn_of_left_out(left_out + summary.left_out)
    for note in summary.notes + _caveats(summary):
        warn(note)
    print(*_outcome(name, summary), sep="\n")
    if summary.rows and messages:
        *_, conclusion = message_lines(messages, as_json=False)
        print(conclusion)
    return 0


def _caveats(summary: "ImportSummary") -> list[str]:
    caveats = []
    if summary.rows and not summary.dated:
        caveats.append("the logs have no dates, so they are placed just before all that is known")
    if summary.period_s >= _COARSE_PERIOD_S:
        caveats.append(
            f"the rows are {summary.period_s / 60:.0f} minutes apart, like hourly means: they give "
            "the stress, the cycles and the age, but say little about capacity"
        )
    return caveats


def _outcome(name: str, summary: "ImportSummary") -> Iterator[str]:
    if not summary.rows:
        yield f"Nothing was changed: the history of {name} already covers these logs."
        return
    first, last = (datetime.fromtimestamp(s, UTC).date() for s in (summary.first_s, summary.last_s))
    yield f"Imported {summary.rows:,} rows into the history of {name}, from {first} to {last}."
    if summary.covered_rows:
        yield f"{summary.covered_rows:,} rows were left out: the history already covers their time."
    if summary.restated:
        yield f"Its {summary.restated:,} earlier messages now count on from these logs."
