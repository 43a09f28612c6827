"""Reads the numbers in one message."""

import json
import math
from collections.abc import Sequence
from datetime import datetime

from firmware_bridge.errors import BridgeError
from firmware_bridge.mqtt.presets import CURRENT, HEARTBEAT, POWER, TIME, VOLTAGE, TopicRow
from firmware_bridge.sample import is_unix_time

Values = dict[TopicRow, float | None]
"""None where the publisher says that it has no value."""

_ESSENTIAL = (TIME, VOLTAGE, CURRENT, POWER)
_NO_VALUE = {"", "unavailable", "unknown", "none", "null", "nan", "offline"}


class PayloadError(BridgeError):
    """A message is malformed, or lacks something that a sample needs."""


def read_values(payload: bytes, rows: Sequence[TopicRow]) -> Values:
    """A value that a sample can do without never spoils the others in its message."""
    if not payload:
        return dict.fromkeys(rows)
    text = payload.decode(errors="replace")
    document = parse_json(payload) if any(row.path for row in rows) else None
    values: Values = {}
    for row in rows:
        try:
            values[row] = _number(_follow(document, row.path) if row.path else text, row)
        except PayloadError:
            if row.column in _ESSENTIAL or len(rows) == 1:
                raise
            values[row] = None
    return values


def parse_json(payload: bytes) -> object:
    try:
        return json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise PayloadError("its payload is not JSON") from error


def _follow(node: object, path: tuple[str, ...]) -> object:
    for key in path:
        if isinstance(node, dict) and key in node:
            node = node[key]
        elif isinstance(node, list) and key in map(str, range(len(node))):
            node = node[int(key)]
        else:
            raise PayloadError(f"its JSON has no {'.'.join(path)}")
    return node


def _number(value: object, row: TopicRow) -> float | None:
    text = str(value).strip().strip('"')
    if text.lower() in _NO_VALUE:
        return None
    if row.column == HEARTBEAT:
        return 1.0
    try:
        number = float(text)
    except ValueError:
        number = _iso_time_s(text) if row.column == TIME else math.nan
    if (row.scale, row.offset) != (1, 0):
        number = round(number * row.scale + row.offset, 9)
    if row.column == TIME and is_unix_time(number / 1000):
        number /= 1000  # JavaScript counts milliseconds.
    if not math.isfinite(number):
        advice = ": name its field, as in topic#field" if text.startswith("{") else ""
        raise PayloadError(f"{row.column} is no number{advice}")
    return number + 0.0  # Without a negative zero.


def _iso_time_s(text: str) -> float:
    """With no zone it is in the gateway's own, which a live publisher is likely to share."""
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError, OSError):
        return math.nan
