"""A battery's settings as flags, for the commands that read files."""

import argparse
from datetime import UTC, date, datetime

from edge.errors import UsageError
from edge.pipeline.jobs import MonitorSettings
from firmware_bridge.logs.formats.capacity_rows import CapacityTable
from models.battery import Battery, describe_battery
from models.bundle import DEFAULT_MODEL
from models.chemistry import CHEMISTRIES
from models.forecast.registry import DEFAULT_METHOD, METHODS
from models.rating import describe_changes
from models.warranty import WarrantyTerms

_OTHER_NAMES = {"lifepo4": "lfp", "ncm": "nmc"}


def add_battery_flags(parser: argparse.ArgumentParser) -> None:
    flags = parser.add_argument_group("the battery")
    add = flags.add_argument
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
    add = parser.add_argument_group("the forecast").add_argument
    add("--model", default=DEFAULT_MODEL, help="a shipped model or a folder (default: %(default)s)")
    add("--method", choices=METHODS, default=DEFAULT_METHOD, help="(default: %(default)s)")
    add("--seed", type=seed, default=0, metavar="N", help="of the random numbers (default: 0)")
    _add_history_flags(parser)


def _add_history_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the warranty, and changes to the battery").add_argument
    add("--warranty-years", type=float, metavar="N", help="from --installed")
    add("--warranty-cycles", type=float, metavar="N", help="equivalent full cycles")
    add("--warranty-throughput-kwh", type=float, metavar="KWH", help="energy delivered")
    add("--warranty-retained-pct", type=float, metavar="PCT", help="promised share of the rating")
    add(
        "--change",
        type=rating_change,
        action="append",
        default=[],
        metavar="DATE=AH",
        help="the rating from the day that a module was added or a cell replaced; repeatable",
    )


def rating_change(text: str) -> tuple[date, float, str]:
    day, _, rated_ah = text.partition("=")
    try:
        return date.fromisoformat(day), float(rated_ah), ""
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be like 2024-09-01=420, not {text!r}") from None


def seed(text: str) -> int:
    if not 0 <= int(text) < 2**63:
        raise argparse.ArgumentTypeError("must be a whole number from 0 up")
    return int(text)


def iso_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a date like 2023-05-01, not {text!r}") from None


def battery_from(args: argparse.Namespace, *, for_logs: bool) -> Battery:
    if args.rated_ah is None:
        raise UsageError("--rated-ah is required: give the battery's rated capacity in Ah")
    if for_logs and args.chemistry is None:
        raise UsageError(f"--chemistry is required for a log: one of {', '.join(CHEMISTRIES)}")
    return describe_battery(
        args.rated_ah,
        eol_ah=args.eol_ah,
        chemistry=args.chemistry,
        cells=args.cells,
        empty_v=args.empty_v,
        full_v=args.full_v,
        rated_cycles=args.rated_cycles,
        initial_cycles=args.initial_cycles,
        installed=args.installed,
    )


def settings_from(args: argparse.Namespace, *, for_logs: bool) -> MonitorSettings:
    battery = battery_from(args, for_logs=for_logs)
    terms = {name: getattr(args, f"warranty_{name}") for name in WarrantyTerms.__struct_fields__}
    return MonitorSettings(
        battery=battery,
        model=args.model,
        method=args.method,
        seed=args.seed,
        warranty=WarrantyTerms(**terms).checked(),
        changes=describe_changes(battery, args.change),
    )


def flags_for(
    args: argparse.Namespace, table: CapacityTable, *, is_alone: bool
) -> argparse.Namespace:
    """The flags, with what a table states of its battery.

    A flag overrides the table of one battery. Among several it serves those that state nothing.
    """
    chemistry = _OTHER_NAMES.get(table.chemistry or "", table.chemistry)
    if chemistry and chemistry not in CHEMISTRIES and not args.chemistry:
        raise UsageError(f"the chemistry {chemistry[:40]!r} is none of {', '.join(CHEMISTRIES)}")
    stated = {
        # Dated changes start from the first rating, and a table gives the last.
        "rated_ah": None if getattr(args, "change", None) else table.rated_ah,
        "eol_ah": None if getattr(args, "change", None) else table.eol_ah,
        "chemistry": chemistry if chemistry in CHEMISTRIES else None,
        "installed": table.installed_s and datetime.fromtimestamp(table.installed_s, UTC).date(),
    }
    if is_alone and args.rated_ah not in (None, table.rated_ah or args.rated_ah):
        del stated["eol_ah"]  # It belongs to the rating that the flag replaces.
    flags = vars(args).copy()
    for name, value in stated.items():
        if value and (flags[name] is None or not is_alone):
            flags[name] = value
    return argparse.Namespace(**flags)
