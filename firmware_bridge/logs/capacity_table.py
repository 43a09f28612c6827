"""Reads a table of cycle and capacity."""

import csv
from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.errors import BridgeError
from firmware_bridge.logs.options import AS_WRITTEN, LogOptions, Warn, ignore
from firmware_bridge.logs.source import open_text


@dataclass(frozen=True)
class CapacityTable:
    cycles: list[float]
    capacity_ah: list[float]
    time_s: list[float] | None = None


def is_capacity_table(path: Path, options: LogOptions = AS_WRITTEN) -> bool:
    with open_text(path) as text:
        return "capacity_ah" in next(csv.reader(text), [])


def read_capacity_table(
    path: Path, options: LogOptions = AS_WRITTEN, *, warn: Warn = ignore
) -> CapacityTable:
    with open_text(path) as text:
        rows = list(csv.DictReader(text))
    try:
        return CapacityTable(
            [float(row["cycle"]) for row in rows],
            [float(row["capacity_ah"]) for row in rows],
            [float(row["end_s"]) for row in rows] if rows and "end_s" in rows[0] else None,
        )
    except (KeyError, TypeError, ValueError):
        raise BridgeError(f"{path}: not a table of cycle,capacity_ah") from None
