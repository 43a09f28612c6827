"""`fadewatch replay`: the monitor on recorded logs."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from edge.cli.flags.battery import add_battery_flags, add_forecast_flags, settings_from
from edge.cli.flags.common import add_json_flag
from edge.cli.flags.logs import add_log_flags, log_options_from
from edge.cli.terminal import progress_bar, warn, warn_of_left_out
from edge.errors import UsageError
from edge.parallel import collect_rarely
from edge.pipeline.messages import Alarm, Health
from edge.views.export import write_table
from edge.views.phrases import message_lines

EXAMPLE = "fadewatch replay house.csv --chemistry lfp --cells 4 --rated-ah 100"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG", help="one battery's logs")
    form = parser.add_mutually_exclusive_group()
    add_json_flag(form)
    form.add_argument(
        "--csv", action="store_true", help="print the health messages as `export` does"
    )
    parser.add_argument("--alarms", action="store_true", help="with --csv: not health, but alarms")
    add_battery_flags(parser)
    add_forecast_flags(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    collect_rarely()
    if args.alarms and not args.csv:
        raise UsageError("--alarms goes with --csv")
    settings = settings_from(args, for_logs=True)
    from edge.pipeline.offline import ReplayRecord, replay_logs

    left_out: Counter[str] = Counter()
    record = ReplayRecord(entries=[] if args.csv else None)
    options, printed = log_options_from(args), False
    with progress_bar("Replaying", prints_meanwhile=not args.csv) as progress:
        messages = replay_logs(
            args.logs, settings, options, left_out, warn=warn, progress=progress, record=record
        )
        for line in message_lines(messages, as_json=args.json):
            printed = True
            if not args.csv:
                print(line)
    if record.entries is not None:
        write_table(sys.stdout, Alarm if args.alarms else Health, [(1, record.entries)])
    warn_of_left_out(left_out)
    if not printed:
        warn("nothing to report: the log holds no discharge that says something about capacity")
    return 0
