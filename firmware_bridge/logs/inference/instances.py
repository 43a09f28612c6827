"""Picks one battery out of a log in which several take turns."""

from itertools import pairwise

from firmware_bridge.logs.errors import FileError, quoted
from firmware_bridge.logs.parsing.fields import Field
from firmware_bridge.logs.parsing.table import Table


def instance_field(table: Table) -> Field | None:
    """A field that is 1 in the wanted battery's rows; None for a log of one battery."""
    wanted, column = table.options.instance, table.header.find("instance")
    names = [_label(cell) for cell in table.head(column)] if column else []
    listed = ", ".join(map(quoted, list(dict.fromkeys(names))[:8]))
    if wanted and column and _label(wanted) in names:
        return Field(column, lambda cells: [_label(cell) == _label(wanted) for cell in cells])
    if wanted:
        raise FileError(f"--instance: no battery {quoted(wanted)} among {listed or 'the rows'}")
    turns = sum(earlier != later for earlier, later in pairwise(names))
    if column and turns > 2 * len(set(names)):
        cause = f"the rows are of several batteries ({listed} under {quoted(column.name)})"
        raise FileError(f"{cause}: choose one with --instance")
    return None


def _label(cell: str) -> str:
    return cell.strip().removesuffix(".0")
