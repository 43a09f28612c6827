"""A battery's settings as flags, for the commands that read files."""

import argparse
from datetime import date

from edge.cli.flags.common import add_seed_flag, iso_date
from edge.config.description import battery_of
from edge.errors import UsageError
from edge.pipeline.settings import MonitorSettings
from models.battery import Battery
from models.bundle import DEFAULT_MODEL
from models.chemistry import CHEMISTRIES
from models.forecast.registry import DEFAULT_METHOD, METHODS
from models.rating import describe_changes
from models.warranty import WarrantyTerms


def add_battery_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the battery").add_argument
    add("--rated-ah", type=float, metavar="AH", help="rated capacity")
    add("--eol-ah", type=float, metavar="AH", help="end of life (default: 80 %% of rated)")
    add("--chemistry", type=str.lower, choices=CHEMISTRIES, help="needed for logs")
    add("--cells", type=int, default=1, metavar="N", help="cells in series (default: 1)")
    add("--empty-v", type=float, metavar="V", help="one cell, empty (default: by chemistry)")
    add("--full-v", type=float, metavar="V", help="one cell, full, at rest (default: by chemistry)")
    add("--rated-cycles", type=float, metavar="N", help="the maker's cycle life, used as a prior")
    add("--initial-cycles", type=float, default=0, metavar="N", help="cycles before the record")
    add(
        "--installed",
        type=iso_date,
        metavar="DATE",
        help="in service since (default: first reading)",
    )


def add_forecast_flags(parser: argparse.ArgumentParser) -> None:
    flags = parser.add_argument_group("the forecast")
    add = flags.add_argument
    add("--model", default=DEFAULT_MODEL, help="a shipped model or a folder (default: %(default)s)")
    add("--method", choices=METHODS, default=DEFAULT_METHOD, help="(default: %(default)s)")
    add_seed_flag(flags)
    _add_history_flags(parser)


def _add_history_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the warranty, and changes to the battery").add_argument
    add("--warranty-years", type=float, metavar="N", help="from --installed")
    add("--warranty-cycles", type=float, metavar="N", help="equivalent full cycles")
    add("--warranty-throughput-kwh", type=float, metavar="KWH", help="energy delivered")
    add("--warranty-retained-pct", type=float, metavar="PCT", help="promised share of the rating")
    add(
        "--change",
        type=_rating_change,
        action="append",
        default=[],
        metavar="DATE=AH",
        help="the rating from the day that a module was added or a cell replaced; repeatable",
    )


def _rating_change(text: str) -> tuple[date, float, str]:
    day, _, rated_ah = text.partition("=")
    try:
        return date.fromisoformat(day), float(rated_ah), ""
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be like 2024-09-01=420, not {text!r}") from None


def battery_from(args: argparse.Namespace, *, for_logs: bool) -> Battery:
    if args.rated_ah is None:
        raise UsageError("--rated-ah is required: give the battery's rated capacity in Ah")
    if for_logs and args.chemistry is None:
        raise UsageError(f"--chemistry is required for a log: one of {', '.join(CHEMISTRIES)}")
    return battery_of(args)


def warranty_from(args: argparse.Namespace) -> WarrantyTerms | None:
    terms = {name: getattr(args, f"warranty_{name}") for name in WarrantyTerms.__struct_fields__}
    return WarrantyTerms(**terms).checked()


def settings_from(args: argparse.Namespace, *, for_logs: bool) -> MonitorSettings:
    battery = battery_from(args, for_logs=for_logs)
    return MonitorSettings(
        battery=battery,
        model=args.model,
        method=args.method,
        seed=args.seed,
        warranty=warranty_from(args),
        changes=describe_changes(battery, args.change),
    )
