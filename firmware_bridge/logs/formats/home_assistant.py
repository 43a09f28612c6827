"""Home Assistant's history export: `entity_id,state,last_changed`, a row for each change."""

import heapq
import math
from array import array
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, repeat

from firmware_bridge.logs.errors import INCOMPLETE, FileError, RowCounter
from firmware_bridge.logs.formats.measured import MeasuredColumns, measured_columns
from firmware_bridge.logs.inference.time_column import TimeColumn, text_time_parser
from firmware_bridge.logs.inference.units import Series, quantile
from firmware_bridge.logs.options import Progress, Warn
from firmware_bridge.logs.parsing.columns import Column, Header
from firmware_bridge.logs.parsing.fields import Field, read_whole
from firmware_bridge.logs.parsing.heading import MAX_COLUMNS
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.logs.readings import Readings

_ONE_POLL_S = (0.25, 3.0)
"""The entities of one reading are stamped milliseconds apart, or seconds if read one by one."""
_LONGEST_HOLD_S = 3600.0

Change = tuple[float, float]
"""A time, and the state from then on; NaN while the entity is unavailable."""


def read_history(table: Table, counter: RowCounter, warn: Warn, progress: Progress) -> Readings:
    changes = _changes_by_entity(table, counter, warn, progress)
    if len(changes) > MAX_COLUMNS:
        raise FileError(f"more than the limit of {MAX_COLUMNS:,} entities")
    entities = Header(list(changes), table.options)
    columns = measured_columns(entities)
    histories = [
        sorted(changes[column.name], key=lambda each: each[0]) for column in columns.values()
    ]
    rows = []
    for row in _polls(histories):
        if math.isfinite(row[1] + row[2]):
            rows.append(row)
        else:
            counter.left_out[INCOMPLETE] += 1
    if not rows:
        raise FileError("the voltage and the current are never available at the same time")
    if all(earlier[1] != later[1] for earlier, later in pairwise(histories[1])):
        rows = list(
            _with_holds(rows, [time_s for time_s, value in histories[1] if math.isnan(value)])
        )
    time_s, *values = (array("d", column) for column in zip(*rows, strict=True))
    series = {role: Series(columns[role], each) for role, each in zip(columns, values, strict=True)}
    return MeasuredColumns(entities, series).readings(table, time_s, warn)


def _changes_by_entity(
    table: Table, counter: RowCounter, warn: Warn, progress: Progress
) -> dict[str, list[Change]]:
    keys, when = table.header.keys, table.header.require("date")
    entity, state = (Column(keys.index(key), key, None) for key in ("entityid", "state"))
    numbers: dict[str, float] = {}

    def entity_numbers(cells: Sequence[str]) -> list[float]:
        return [numbers.setdefault(cell.strip(), len(numbers)) for cell in cells]

    parse_state, parse_number = table.number_parsers([state, when])
    parse_time = text_time_parser(table, when) or parse_number
    fields = [
        Field(when, parse_time, required=True),
        Field(entity, entity_numbers),
        Field(state, parse_state),
    ]
    # A change is held as Python objects, at about ten times the size of a bare number.
    columns = read_whole(table, fields, counter, progress, row_size=10)
    counter.finish(warn)
    names = list(numbers)
    changes = defaultdict(list)
    times_s = TimeColumn("date", when, parse_time, columns[0]).unix_s(table)
    for time_s, number, value in zip(times_s, columns[1], columns[2], strict=True):
        changes[names[int(number)]].append((time_s, value))
    return changes


def _polls(histories: Sequence[Sequence[Change]]) -> Iterator[tuple[float, ...]]:
    """The time and every state, whenever the voltage or the current (the first two) changes."""
    steps_s = [later[0] - earlier[0] for each in histories[:2] for earlier, later in pairwise(each)]
    spread_s = min(max(_ONE_POLL_S[0], 0.4 * quantile(steps_s, 0.1)), _ONE_POLL_S[1])
    states = [math.nan] * len(histories)
    poll_s, changed = -math.inf, set[int]()
    tagged = (zip(history, repeat(place)) for place, history in enumerate(histories))
    for (time_s, value), place in heapq.merge(*tagged, key=lambda each: each[0][0]):
        if time_s - poll_s > spread_s or place in changed:
            if changed & {0, 1}:
                yield poll_s, *states
            poll_s, changed = time_s, set()
        states[place] = value
        changed.add(place)
    if changed & {0, 1}:
        yield poll_s, *states


def _with_holds(
    rows: Sequence[tuple[float, ...]], outages_s: Sequence[float]
) -> Iterator[tuple[float, ...]]:
    """Repeat a long-held reading just before the current changes, or it would seem to ramp."""
    poll_s = quantile([later[0] - earlier[0] for earlier, later in pairwise(rows)], 0.25)
    yield rows[0]
    for earlier, later in pairwise(rows):
        held = 1.5 * poll_s < later[0] - earlier[0] <= _LONGEST_HOLD_S
        stepped = abs(later[2] - earlier[2]) > 0.1 * max(abs(later[2]), abs(earlier[2]))
        if held and stepped and bisect(outages_s, earlier[0]) == bisect(outages_s, later[0]):
            yield round(later[0] - poll_s, 6), *earlier[1:]
        yield later
