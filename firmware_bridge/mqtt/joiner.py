"""Joins one battery's values, which may come apart and only on change, into samples.

The latest of each value is held. A sample needs a *sign of life*: a voltage, current, power, time
or heartbeat that has just arrived. So silence never makes samples, and neither does a thermometer
that outlives the BMS. A sign of life opens a *round*, and the round's end makes the sample:

| The publisher sends | The round ends |
|---|---|
| A whole reading in one message | At once |
| Separate values, and no time | When one of them comes again, or after `join_s` of quiet |
| Separate values, then their time | At that time's message |
| A time, then its separate values | At the next time, or after `join_s` of quiet |

A value is dropped when its publisher withdraws it, when it passes its `max_age_s`, and when there
has been no sign of life for `hold_s`, since a change may have been missed.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import count, takewhile

from firmware_bridge.bms_fields import fitted
from firmware_bridge.mqtt.parameters import PARAMETERS
from firmware_bridge.mqtt.payloads import Values
from firmware_bridge.mqtt.presets import AGE, CURRENT, HEARTBEAT, POWER, TIME, VOLTAGE, TopicRow
from firmware_bridge.sample import NO_TIME, BmsReport, Sample, checked_cell_v, checked_soc_pct

_SIGNS_OF_LIFE = {TIME, VOLTAGE, CURRENT, POWER, HEARTBEAT}


class Joiner:
    def __init__(self, rows: Sequence[TopicRow], hold_s: float, rejected: Counter[str]) -> None:
        self.is_stale = False
        """The last round only repeated an old reading."""
        self._rows = rows
        self._hold_s = hold_s
        self._rejected = rejected
        self._has_clock = any(row.column == TIME for row in rows)
        self._time_comes_first: bool | None = None
        self._held: dict[TopicRow, tuple[float, float]] = {}
        """Each value, and when it arrived."""
        self._round: set[TopicRow] = set()
        self._alive_s = -math.inf
        self._last: Sample | None = None

    def take(self, values: Values, now_s: float) -> list[Sample]:
        """The samples that one message completes."""
        signs = {
            r for r, value in values.items() if value is not None and r.column in _SIGNS_OF_LIFE
        }
        columns = {row.column for row in signs}
        # Messages that have queued up say nothing of a clock that the publisher keeps itself.
        samples = [] if self._has_clock and self._time_comes_first else self.flush(now_s)
        if self._has_clock and self._time_comes_first is None and columns and TIME not in columns:
            self._time_comes_first = bool(self._round)
        if self._has_clock:
            signs = {row for row in signs if row.column == TIME}
        if signs & self._round:
            samples += self._end_round()
        self._hold(values, now_s, is_alive=bool(columns))
        self._round |= signs
        if signs and self._is_complete(columns):
            samples += self._end_round()
        return samples

    def flush(self, now_s: float) -> list[Sample]:
        """The sample of a round that has gone quiet."""
        return self._end_round() if now_s - self._alive_s >= PARAMETERS.join_s else []

    def missing(self) -> list[TopicRow]:
        """The rows for want of which there is no sample."""
        held = self._current_values()
        needs = [(VOLTAGE,), (CURRENT, POWER), (TIME,)]
        unmet = [column for need in needs if held.keys().isdisjoint(need) for column in need]
        return [row for row in self._rows if row.column in unmet]

    def _is_complete(self, columns: set[str]) -> bool:
        is_whole = VOLTAGE in columns and not columns.isdisjoint((CURRENT, POWER))
        return is_whole or self._time_comes_first is False

    def _hold(self, values: Values, now_s: float, *, is_alive: bool) -> None:
        if is_alive:
            if now_s - self._alive_s > self._hold_s:
                since_s = now_s - self._hold_s
                self._held = {row: held for row, held in self._held.items() if held[1] > since_s}
            self._alive_s = now_s
        for row, value in values.items():
            if value is not None:
                self._held[row] = value, now_s
            elif row.column == HEARTBEAT:
                self._held.clear()
            else:
                self._held.pop(row, None)

    def _current_values(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for row in self._rows:
            if row in self._held:
                value, arrived_s = self._held[row]
                if row.max_age_s is None or self._alive_s - arrived_s <= row.max_age_s:
                    values.setdefault(row.column, value)
        return values

    def _end_round(self) -> list[Sample]:
        if not self._round:
            return []
        self._round = set()
        values = self._current_values()
        if (sample := _sample(values)) is None:
            return []
        is_repeat = self._has_clock and sample == self._last
        self.is_stale = is_repeat or values.get(AGE, 0) > PARAMETERS.periodic_age_s
        if self.is_stale:
            self._rejected["stale"] += 1
            return []
        self._last = sample
        return [sample]


def _sample(values: dict[str, float]) -> Sample | None:
    voltage_v, current_a = values.get(VOLTAGE), values.get(CURRENT)
    if current_a is None and voltage_v and POWER in values:
        current_a = values[POWER] / voltage_v
    if voltage_v is None or current_a is None:
        return None
    cell_columns = takewhile(values.__contains__, (f"cell{n}_v" for n in count(1)))
    cells_v = fitted(values[column] for column in cell_columns)
    soc_pct, cycles = checked_soc_pct(values.get("bms_soc_pct")), values.get("bms_cycles")
    bms = BmsReport(soc_pct=soc_pct, cycles=round(cycles) if cycles and 0 < cycles < 1e6 else None)
    return Sample(
        values.get(TIME, NO_TIME),
        voltage_v,
        current_a,
        values.get("temperature_c"),
        values.get("load_current_a"),
        cells_v,
        bms=None if bms == BmsReport() else bms,
        cell_min_v=None if cells_v else checked_cell_v(values.get("cell_min_v")),
        cell_max_v=None if cells_v else checked_cell_v(values.get("cell_max_v")),
    )
