"""`fadewatch forecast`: a forecast for every row of capacity tables."""

import argparse
import math
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from edge.cli.flags.battery import add_battery_flags, add_forecast_flags, settings_from
from edge.cli.flags.common import add_json_flag
from edge.cli.flags.logs import add_log_flags
from edge.cli.flags.tables import batteries_in
from edge.cli.terminal import progress_bar, warn
from edge.parallel import collect_rarely, ordered_map
from edge.pipeline.jobs import MonitorSettings
from edge.views.phrases import message_lines
from firmware_bridge.logs.formats.capacity_table import CapacityTable
from models.bundle import load_model

EXAMPLE = "fadewatch forecast cell-7.csv --rated-ah 2 --eol-ah 1.4 --start 80"

# Fewer rows take less time than starting another process does.
_ROWS_WORTH_SHARING = 3000

_model = cache(load_model)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("tables", nargs="+", type=Path, metavar="TABLE", help="cycle,capacity_ah, or an export")
    add("--start", type=float, default=-math.inf, metavar="CYCLE", help="print from this cycle on")
    add_json_flag(parser)
    add_battery_flags(parser)
    add_forecast_flags(parser)
    add_log_flags(parser)


@dataclass(frozen=True)
class _Work:
    name: str
    table: CapacityTable
    settings: MonitorSettings


def run(args: argparse.Namespace) -> int:
    collect_rarely()
    _model(args.model)
    # Every file is read first, so that a bad one is refused before anything is printed.
    batteries = [
        _Work(*each)
        for path in args.tables
        for each in batteries_in(path, args, settings_from, warn)
    ]
    jobs = None if sum(len(each.table.rows) for each in batteries) > _ROWS_WORTH_SHARING else 1
    with progress_bar("Forecasting", prints_meanwhile=True) as progress:
        texts = ordered_map(partial(_text, args.start, args.json), batteries, progress, jobs=jobs)
        for battery, text in zip(batteries, texts, strict=True):
            if text:
                print(text)
            else:
                warn(f"{battery.name} has no row from cycle {args.start:g} on")
    return 0


def _text(start: float, as_json: bool, work: _Work) -> str:
    from edge.pipeline.offline import forecast_table

    messages = forecast_table(work.name, work.table, work.settings, _model(work.settings.model))
    return "\n".join(message_lines((m for m in messages if m.cycle >= start), as_json=as_json))
