"""The batteries in a capacity table, each described by the flags and by what the table states."""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from edge.cli.battery_flags import flags_for
from edge.cli.log_flags import log_options_from
from edge.errors import UsageError
from firmware_bridge.logs.formats.capacity_table import CapacityTable, read_capacity_tables
from firmware_bridge.logs.options import Warn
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
            description = describe(flags_for(args, table, is_alone=is_alone), for_logs=False)
        except (ModelError, UsageError) as error:
            if is_alone:
                raise
            raise UsageError(f"{path}, battery {name!r}: {error}") from error
        yield name, table, description
