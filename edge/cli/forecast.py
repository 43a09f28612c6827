"""`fadewatch forecast`: a forecast for every row of capacity tables."""

import argparse
import math
from functools import cache, partial
from pathlib import Path

from edge.cli.battery_flags import add_battery_flags, add_forecast_flags, settings_from
from edge.cli.log_flags import add_log_flags, log_options_from
from edge.cli.output import add_json_flag, lines
from edge.cli.terminal import progress_bar, warn
from edge.parallel import ordered_map
from edge.pipeline.jobs import MonitorSettings
from firmware_bridge.logs.formats.capacity_table import CapacityTable, read_capacity_table
from models.bundle import load_model

EXAMPLE = "fadewatch forecast cell-7.csv --rated-ah 2 --eol-ah 1.4 --start 80"

# Fewer rows take less time than starting another process does.
_ROWS_WORTH_SHARING = 3000

_model = cache(load_model)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("tables", nargs="+", type=Path, metavar="TABLE", help="cycle,capacity_ah; a battery a file")
    add("--start", type=float, default=-math.inf, metavar="CYCLE", help="print from this cycle on")
    add_json_flag(parser)
    add_battery_flags(parser)
    add_forecast_flags(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args, for_logs=False)
    options = log_options_from(args)
    _model(settings.model)
    # Every file is read first, so that a bad one is refused before anything is printed.
    tables = [(path, read_capacity_table(path, options, warn=warn)) for path in args.tables]
    jobs = None if sum(len(table.cycles) for _, table in tables) > _ROWS_WORTH_SHARING else 1
    work = partial(_text, settings, args.start, args.json)
    with progress_bar("Forecasting", prints_meanwhile=True) as progress:
        texts = ordered_map(work, tables, progress, jobs=jobs)
        for path, text in zip(args.tables, texts, strict=True):
            if text:
                print(text)
            else:
                warn(f"{path} has no row from cycle {args.start:g} on")
    return 0


def _text(
    settings: MonitorSettings, start: float, as_json: bool, source: tuple[Path, CapacityTable]
) -> str:
    from edge.pipeline.offline import battery_name, forecast_table

    path, table = source
    messages = forecast_table(battery_name(path), table, settings, _model(settings.model))
    return "\n".join(lines((m for m in messages if m.cycle >= start), as_json=as_json))
