"""`fadewatch forecast`: a forecast for every row of capacity tables."""

import argparse
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from edge.cli.flags.battery import add_battery_flags, add_forecast_flags, settings_from
from edge.cli.flags.common import add_json_flag
from edge.cli.flags.logs import add_log_flags
from edge.cli.flags.tables import batteries_in
from edge.cli.terminal import progress_bar, warn
from edge.parallel import collect_rarely, ordered_map
from edge.pipeline.messages import Message
from edge.pipeline.settings import MonitorSettings
from edge.views.phrases import message_lines
from firmware_bridge.logs.capacity.rows import CapacityTable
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
    is_shared = sum(len(each.table.rows) for each in batteries) > _ROWS_WORTH_SHARING
    if is_shared:
        next(_messages(batteries[0]))  # Loads numba and the kernels once, for every worker.
    work = partial(_text, args.start, args.json)
    with progress_bar("Forecasting", prints_meanwhile=True) as progress:
        texts = ordered_map(work, batteries, progress, jobs=None if is_shared else 1, fork=True)
        for battery, text in zip(batteries, texts, strict=True):
            if text:
                print(text)
            else:
                warn(f"{battery.name} has no row from cycle {args.start:g} on")
    return 0


def _messages(work: _Work) -> Iterator[Message]:
    from edge.pipeline.offline import forecast_table

    return forecast_table(work.name, work.table, work.settings, _model(work.settings.model))


def _text(start: float, as_json: bool, work: _Work) -> str:
    shown = (message for message in _messages(work) if message.cycle >= start)
    return "\n".join(message_lines(shown, as_json=as_json))
