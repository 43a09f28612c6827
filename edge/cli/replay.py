"""`fadewatch replay`: the monitor on recorded logs."""

import argparse
from collections import Counter
from pathlib import Path

from edge.cli.battery_flags import add_battery_flags, add_forecast_flags, settings_from
from edge.cli.log_flags import add_log_flags, log_options_from
from edge.cli.output import add_json_flag, lines
from edge.cli.terminal import progress_bar, warn

EXAMPLE = "fadewatch replay house.csv --chemistry lfp --cells 4 --rated-ah 100"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG", help="one battery's logs")
    add_json_flag(parser)
    add_battery_flags(parser)
    add_forecast_flags(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args, for_logs=True)
    from edge.pipeline.offline import replay_logs

    left_out: Counter[str] = Counter()
    printed = False
    with progress_bar("Replaying", prints_meanwhile=True) as progress:
        messages = replay_logs(
            args.logs, settings, log_options_from(args), left_out, warn=warn, progress=progress
        )
        for line in lines(messages, as_json=args.json):
            print(line)
            printed = True
    if left_out:
        counts = ", ".join(f"{reason} ({count:,})" for reason, count in left_out.most_common())
        warn(f"left out: {counts}")
    if not printed:
        warn("nothing to report: the log holds no discharge that says something about capacity")
    return 0
