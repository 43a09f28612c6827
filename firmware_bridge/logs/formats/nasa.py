"""The .mat files of NASA's battery data set: a list of charges, discharges and impedance tests."""

import io
import math
import struct
import warnings
import zlib
from array import array
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from firmware_bridge.logs.errors import INCOMPLETE, FileError, RowCounter
from firmware_bridge.logs.options import Warn
from firmware_bridge.logs.parsing.text import MAX_WHOLE_BYTES, check_expansion, whole_bytes
from firmware_bridge.logs.readings import Readings

_HEADER_BYTES = 128
_COMPRESSED = 15
_NOT_NASA = "a .mat file, but not one cell in the layout of NASA's battery data set: save it as CSV"


def read_nasa(path: Path, counter: RowCounter, warn: Warn) -> Readings:
    cells = [
        value for value in _load(path).values() if isinstance(value, dict) and "cycle" in value
    ]
    if len(cells) != 1:
        raise FileError(_NOT_NASA)
    records = cells[0]["cycle"]
    columns = [array("d") for _ in range(5)]
    try:
        for record in [records] if isinstance(records, dict) else records:
            for row in _rows(record) if record["type"] in ("charge", "discharge") else ():
                if not math.isfinite(sum(row[:3])):
                    counter.left_out[INCOMPLETE] += 1
                    continue
                for column, value in zip(columns, row, strict=True):
                    column.append(value)
    except (KeyError, IndexError, TypeError, ValueError, OverflowError):
        raise FileError(_NOT_NASA) from None
    counter.kept = len(columns[0])
    counter.finish(warn)
    time_s, voltage_v, current_a, temperature_c, load_current_a = columns
    return Readings(time_s, voltage_v, current_a, temperature_c, load_current_a)


def _rows(record: dict[str, Any]) -> list[tuple[float, ...]]:
    import numpy as np

    def column(name: str) -> Any:
        return np.atleast_1d(record["data"][name]).real.astype(float)

    year, month, day, hour, minute = map(int, record["time"][:5])
    start_s = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + record["time"][5]
    time_s = (start_s + column("Time")).round(6)
    measured = [column(f"{name}_measured") for name in ("Voltage", "Current", "Temperature")]
    # The load's current has either sign, depending on the cell.
    load = abs(column("Current_load")) if record["type"] == "discharge" else np.zeros_like(time_s)
    return list(zip(*(each.tolist() for each in (time_s, *measured, load)), strict=True))


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    data = whole_bytes(path)
    try:
        _check_compressed_parts(data)
        with warnings.catch_warnings(action="ignore"):
            return loadmat(io.BytesIO(data), simplify_cells=True)
    except FileError:
        raise
    except NotImplementedError:
        raise FileError("a version 7.3 .mat file: save it with -v7, or as CSV") from None
    except Exception:  # A damaged file makes scipy raise nearly anything.
        raise FileError("the .mat file is damaged or cut short") from None


def _check_compressed_parts(data: bytes) -> None:
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    place, unpacked = _HEADER_BYTES, 0
    while place + tag.size <= len(data) and not data.startswith(b"MATLAB 7.3"):
        kind, size = tag.unpack_from(data, place)
        place += tag.size
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            for start in range(place, min(place + size, len(data)), 4096):
                unpacked += len(inflater.decompress(data[start : min(start + 4096, place + size)]))
                check_expansion(len(data), unpacked, MAX_WHOLE_BYTES)
        elif not size:
            raise ValueError("an empty variable")
        place += size
