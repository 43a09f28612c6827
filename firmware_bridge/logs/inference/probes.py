"""Makes one temperature of a log's probes: the mean of those that are on the cells, and work."""

import math
import re
from array import array
from collections.abc import Sequence

from firmware_bridge.logs.faults import quoted
from firmware_bridge.logs.inference.columns import Column, Header
from firmware_bridge.logs.inference.units import Series, celsius
from firmware_bridge.logs.options import Warn

_MOST_PROBES = 32
_POSSIBLE_C = (-40.0, 125.0)
"""An input with no probe reads -40, -127, 255 and the like."""
_TEMPERATURE_WORD = re.compile("(?<!at)temp(?!s$|o)|温度")


def probe_columns(header: Header) -> list[Column]:
    return header.all_for("temperature")[:_MOST_PROBES]


def mean_celsius(header: Header, probes: Sequence[Series], warn: Warn) -> Sequence[float]:
    """Of the working probes, those with the best name: the battery's before the air's."""
    rank_of = {column.index: rank for rank, column in header.ranked("temperature")}
    used: dict[Column, Sequence[float]] = {}
    absent = []
    for probe in probes:
        if used and rank_of[probe.column.index] > rank_of[next(iter(used)).index]:
            break
        if not any(abs(value) > 0 for value in probe.values):
            absent += [probe.column.name] * (0 in probe.values)
        elif readings := _possible(celsius(probe, warn)):
            used[probe.column] = readings
    if absent:
        warn(f"{_listed(absent)} read 0 throughout, and count as absent")
    if not probes:
        _name_other_probes(header, warn)
    if len(used) < 2:
        return next(iter(used.values()), ())
    names = _listed([column.name for column in used])
    warn(f"the temperature is the mean of {names} (see --temperature-column)")
    return array("d", map(_mean, zip(*used.values(), strict=True)))


def _name_other_probes(header: Header, warn: Warn) -> None:
    named = zip(header.names, header.keys, strict=True)
    if others := [name for name, key in named if _TEMPERATURE_WORD.search(key)]:
        warn(f"{_listed(others)}: not taken for the cells' temperature (see --temperature-column)")


def _possible(values_c: Sequence[float]) -> Sequence[float]:
    low, high = _POSSIBLE_C
    checked = array("d", (value if low < value < high else math.nan for value in values_c))
    return checked if any(map(math.isfinite, checked)) else ()


def _mean(row: Sequence[float]) -> float:
    readings = list(filter(math.isfinite, row))
    return round(sum(readings) / len(readings), 6) if readings else math.nan


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:4])) + ", ..." * (len(names) > 4)
