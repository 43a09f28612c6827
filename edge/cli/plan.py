"""`fadewatch plan`: how many batteries fall due in each coming quarter, and which ones first."""

import argparse
import time

import msgspec

from edge.cli.flags.common import add_database_flag, iso_date, number
from edge.errors import UsageError

EXAMPLE = """\
fadewatch plan --database fleet.db
fadewatch plan --database fleet.db --quarters 20 --csv > spares.csv"""

_MAX_QUARTERS = 200
_FIRST_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_database_flag(parser, required=True)
    add = parser.add_argument
    quarters = number(int, 1, _MAX_QUARTERS)
    add("--quarters", type=quarters, metavar="N", help="how far ahead (default: 12)")
    add(
        "--from",
        dest="start",
        type=iso_date,
        metavar="DATE",
        help="the plan's first day (default: that of the newest message)",
    )
    add("--skip-silent", action="store_true", help="leave out batteries not heard from lately")
    add("--list", action="store_true", help="every battery by its date, in place of the quarters")
    form = parser.add_mutually_exclusive_group().add_argument
    form("--csv", action="store_true", help="print CSV")
    form("--json", action="store_true", help="print the quarters and the batteries as one object")


def run(args: argparse.Namespace) -> int:
    from edge.fleet.plan import DEFAULT_QUARTERS, heard_lately, make_plan, plan_start
    from edge.fleet.reader import read_fleet
    from edge.views import plan as view

    if args.start and not 1970 <= args.start.year <= 9000:
        raise UsageError(f"--from {args.start} is no day that a plan can start on")
    with read_fleet(args.database) as fleet:
        latest = fleet.latest()
    start = args.start or plan_start(latest, time.time())
    if args.skip_silent:
        latest = [health for health in latest if heard_lately(health, start)]
    plan = make_plan(latest, start, args.quarters or DEFAULT_QUARTERS)

    if args.json:
        lines = [msgspec.json.encode(plan).decode()]
    elif args.csv:
        lines = [*(view.battery_csv(plan.batteries) if args.list else view.quarter_csv(plan))]
    elif args.list:
        lines = [*view.battery_lines(plan.batteries)]
    else:
        lines = [view.plan_summary(plan), "", *view.quarter_lines(plan)]
        if first := plan.batteries[plan.ended :][:_FIRST_SHOWN]:
            lines += ["", "First to fall due:", *view.battery_lines(first)]
    print("\n".join(lines))
    return 0
