"""Names the settings file, and a battery in it, for the commands that use the store."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from edge.config.hints import suggestion
from edge.config.settings import DEFAULT_CONFIG, Config
from edge.errors import UsageError


def add_config_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        default=DEFAULT_CONFIG,
        metavar="FILE",
        help="the settings (default: %(default)s)",
    )


def add_battery_choice(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--battery", metavar="NAME", help="needed where there are several")


def chosen_battery(args: argparse.Namespace, config: Config, question: str) -> str:
    """The one that --battery names, or else the settings' only one."""
    names = [battery.name for battery in config.batteries]
    if args.battery is None and len(names) > 1:
        raise UsageError(f"say {question}, with --battery: {', '.join(names)}")
    return names[0] if args.battery is None else args.battery


def check_battery_name(name: str, known: Iterable[str]) -> None:
    known = sorted(set(known))
    if name not in known:
        advice = suggestion(name, known) if known else "it holds none yet"
        raise UsageError(f"the store has no history of a battery {name!r}: {advice}")
