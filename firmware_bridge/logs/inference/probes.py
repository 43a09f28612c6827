"""Makes one temperature of a log's probes: the mean of those that are on the cells, and work."""

import math
import re
from array import array
from collections.abc import Sequence

from firmware_bridge.logs.errors import quoted
from firmware_bridge.logs.inference.units import Series, celsius
from firmware_bridge.logs.options import Warn
from firmware_bridge.logs.parsing.columns import Column, Header
from firmware_bridge.logs.parsing.names import NOT_THE_CELLS
from firmware_bridge.sample import PROBE_RANGE_C

_MOST_PROBES = 32
_MARKS = (0, -40, -127, 255, 65535)
"""What an input with no probe reads."""
_DROPOUT_C = 10.0
"""A probe that reads 0 while another reads more than this has dropped out."""
_LAST_RANK_ON_THE_CELLS = 1
_FLAG = "(see --temperature-column)"
_NAMES_TEMPERATURE = re.compile(r"(?<![a-z])temp(?:eratur\w*)?(?![a-z])|°[CF]|℃", re.IGNORECASE)
_TEMPERATURE_WORD = re.compile("(?<!at)temp(?!s$|o)|温度")


def probe_columns(header: Header) -> list[Column]:
    return [column for _, column in _ranked(header)]


def _ranked(header: Header) -> list[tuple[int, Column]]:
    """The known names, and any other that says temperature and no place away from the cells."""
    ranked = header.ranked("temperature")
    known = {column.index for _, column in ranked}
    for index, name in enumerate([] if header.is_flagged("temperature") else header.names):
        is_other = index not in known and not re.search(NOT_THE_CELLS, header.keys[index])
        if is_other and _NAMES_TEMPERATURE.search(name):
            ranked.append((_LAST_RANK_ON_THE_CELLS, header.column_at(index, "temperature")))
    return sorted(ranked, key=lambda each: each[0])[:_MOST_PROBES]


def mean_celsius(header: Header, probes: Sequence[Series], warn: Warn) -> Sequence[float]:
    """Of the working probes, those with the best name: the battery's before the air's."""
    rank_of = {column.index: rank for rank, column in _ranked(header)}
    used: dict[Column, Sequence[float]] = {}
    absent, spare = [], []
    for probe in probes:
        rank = rank_of[probe.column.index]
        if used and rank > rank_of[next(iter(used)).index]:
            spare += [probe.column.name] * (rank <= _LAST_RANK_ON_THE_CELLS)
        elif not any(map(math.isfinite, probe.values)):
            continue
        elif _is_absent(probe.values):
            absent.append(probe.column.name)
        elif readings := _possible(celsius(probe, warn)):
            used[probe.column] = readings
    if absent:
        warn(f"{_listed(absent)}: 0 or a mark such as -40 throughout, so taken as absent")
    if spare:
        warn(f"{_listed(spare)}: not used beside {quoted(next(iter(used)).name)} {_FLAG}")
    if not probes:
        _name_other_probes(header, warn)
    if len(used) < 2:
        return next(iter(used.values()), ())
    names = _listed([column.name for column in used])
    warn(f"the temperature is the mean of {names} {_FLAG}")
    return array("d", map(_mean, zip(*used.values(), strict=True)))


def _name_other_probes(header: Header, warn: Warn) -> None:
    named = zip(header.names, header.keys, strict=True)
    if others := [name for name, key in named if _TEMPERATURE_WORD.search(key)]:
        warn(f"{_listed(others)}: not taken for the cells' temperature {_FLAG}")


def _is_absent(values: Sequence[float]) -> bool:
    return all(value in _MARKS or math.isnan(value) for value in values)


def _possible(values_c: Sequence[float]) -> Sequence[float]:
    low, high = PROBE_RANGE_C
    checked = array("d", (value if low < value < high else math.nan for value in values_c))
    return checked if any(map(math.isfinite, checked)) else ()


def _mean(row: Sequence[float]) -> float:
    readings = list(filter(math.isfinite, row))
    if max(readings, default=0) > _DROPOUT_C:
        readings = list(filter(None, readings))
    return round(sum(readings) / len(readings), 6) if readings else math.nan


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:4])) + ", ..." * (len(names) > 4)
