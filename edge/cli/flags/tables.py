"""The batteries in a capacity table, each described by the flags and by what the table states."""

import argparse
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from edge.cli.flags.logs import log_options_from
from edge.errors import UsageError
from firmware_bridge.logs.capacity.reader import read_capacity_tables
from firmware_bridge.logs.capacity.rows import CapacityTable
from firmware_bridge.logs.options import Warn
from models.chemistry import CHEMISTRIES, chemistry_named
from models.errors import ModelError

Description = TypeVar("Description")


def batteries_in(
    path: Path, args: argparse.Namespace, describe: Callable[..., Description], warn: Warn
) -> Iterator[tuple[str, CapacityTable, Description]]:
    """Each with its name. `describe` is `battery_from` or `settings_from`."""
    from edge.pipeline.offline import battery_name

    if args.rated_ah is not None:
        describe(args, for_logs=False)  # A bad flag is no fault of the file.
    tables = read_capacity_tables(path, log_options_from(args), warn=warn)
    is_alone = len(tables) == 1
    for table in tables:
        name = battery_name(path) if is_alone or not table.name else table.name
        try:
            description = describe(_flags_for(args, table, is_alone=is_alone), for_logs=False)
        except (ModelError, UsageError) as error:
            if is_alone:
                raise
            raise UsageError(f"{path}, battery {name!r}: {error}") from error
        yield name, table, description


def _flags_for(
    args: argparse.Namespace, table: CapacityTable, *, is_alone: bool
) -> argparse.Namespace:
    """The flags, with what a table states of its battery.

    A flag overrides the table of one battery. Among several it serves those that state nothing.
    """
    chemistry = chemistry_named(table.chemistry or "")
    if table.chemistry and not (chemistry or args.chemistry):
        known = ", ".join(CHEMISTRIES)
        raise UsageError(f"the chemistry {table.chemistry[:40]!r} is none of {known}")
    stated = {
        # Dated changes start from the first rating, and a table gives the last.
        "rated_ah": None if getattr(args, "change", None) else table.rated_ah,
        "eol_ah": None if getattr(args, "change", None) else table.eol_ah,
        "chemistry": chemistry,
        "installed": table.installed_s and datetime.fromtimestamp(table.installed_s, UTC).date(),
    }
    if is_alone and args.rated_ah not in (None, table.rated_ah or args.rated_ah):
        del stated["eol_ah"]  # It belongs to the rating that the flag replaces.
    flags = vars(args).copy()
    for name, value in stated.items():
        if value and (flags[name] is None or not is_alone):
            flags[name] = value
    return argparse.Namespace(**flags)
