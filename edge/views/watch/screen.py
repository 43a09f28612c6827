"""The table on a terminal: as many of the worst rows and the main columns as fit."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from rich.cells import cell_len
from rich.console import Group
from rich.text import Text

from edge.views.watch import fields
from edge.views.watch.board import BoardRow
from edge.views.wording import UNKNOWN

_GAP = 2
_SHORTEST_NAME = 18
_SHORTEST_ALARMS = 16


class _Column(NamedTuple):
    heading: str
    text: Callable[[BoardRow], str]
    is_figure: bool = False
    spare: int = 0
    """On a narrow screen the highest goes first; 0 stays, even when it is empty."""


_NAME = _Column("battery", fields.name)
_ALARMS = _Column("alarms or state", fields.alarms_or_state)
_COLUMNS = (
    _NAME,
    _Column("health", fields.health, is_figure=True),
    _Column("capacity", fields.capacity, is_figure=True, spare=4),
    _Column("cycles left", fields.cycles_left, is_figure=True, spare=2),
    _Column("replace by", fields.replace_by, spare=3),
    _Column("voltage", fields.voltage, is_figure=True, spare=8),
    _Column("current", fields.current, is_figure=True, spare=9),
    _Column("note", fields.remarks, spare=7),
    _Column("model", fields.model, spare=5),
    _ALARMS,
)


def draw(title: str, rows: Sequence[BoardRow], width: int, height: int | None = None) -> Group:
    """With no `height`, every row."""
    shown = rows if height is None or len(rows) <= height - 2 else rows[: max(height - 3, 0)]
    widths = _fit(shown, width)
    lines = [
        Text(title, "bold"),
        _line({column: column.heading for column in widths}, widths, "reverse"),
        *(
            _line({column: column.text(row) for column in widths}, widths, _style(row))
            for row in shown
        ),
    ]
    if hidden := len(rows) - len(shown):
        lines.append(Text(f"and {hidden:,} more, none worse; --once lists them all", "italic"))
    for line in lines:
        line.truncate(width, overflow="ellipsis")
    return Group(*lines)


def _fit(rows: Sequence[BoardRow], width: int) -> dict[_Column, int]:
    """Each column's width: long names and lists of alarms give way, then whole columns."""
    columns = [
        column
        for column in _COLUMNS
        if not column.spare or any(column.text(row) != UNKNOWN for row in rows)
    ]
    wanted = {
        column: max(map(cell_len, (column.heading, *map(column.text, rows)))) for column in columns
    }
    widths = dict(wanted)
    widths[_NAME] = min(wanted[_NAME], max(_SHORTEST_NAME, width // 4))
    widths[_ALARMS] = min(wanted[_ALARMS], max(_SHORTEST_ALARMS, width // 4))

    def room() -> int:
        return width - sum(widths.values()) - _GAP * (len(widths) - 1)

    for column in sorted(columns, key=lambda column: -column.spare):
        if column.spare and room() < 0:
            del widths[column]
    for column in (_NAME, _ALARMS):
        widths[column] = min(wanted[column], widths[column] + max(room(), 0))
    return widths


def _line(texts: dict[_Column, str], widths: dict[_Column, int], style: str) -> Text:
    cells = []
    for column, width in widths.items():
        cell = Text(texts[column], overflow="ellipsis")
        cell.align("right" if column.is_figure else "left", width)
        cells.append(cell)
    return Text(" " * _GAP, style).join(cells)


def _style(row: BoardRow) -> str:
    if row.is_worn_out:
        return "bold red"
    if row.is_in_trouble:
        return "yellow"
    return "dim" if row.is_offline else ""
