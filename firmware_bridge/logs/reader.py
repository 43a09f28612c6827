"""Reads logs as blocks of samples."""

import csv
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from firmware_bridge.errors import BridgeError
from firmware_bridge.logs.options import AS_WRITTEN, LogOptions, Progress, Warn, ignore
from firmware_bridge.logs.source import open_text
from firmware_bridge.sample import Sample

_BLOCK_ROWS = 2000


def read_log(
    path: Path,
    options: LogOptions = AS_WRITTEN,
    *,
    warn: Warn = ignore,
    progress: Progress = ignore,
    left_out: Counter[str] | None = None,
) -> Iterator[list[Sample]]:
    """Blocks of samples, never empty. Rows that are no sample are counted in `left_out`."""
    left_out = Counter() if left_out is None else left_out
    with open_text(path) as text:
        rows = csv.reader(text)
        header = next(rows, [])
        names = [
            options.time_column or "time_s",
            options.voltage_column or "voltage_v",
            options.current_column or "current_a",
            options.temperature_column or "temperature_c",
            "load_current_a",
        ]
        if missing := [name for name in names[:3] if name not in header]:
            raise BridgeError(f"{path}, line 1: no column {missing[0]}")
        places = [header.index(name) if name in header else None for name in names]
        cells = [place for place, name in enumerate(header) if name.startswith("cell")]
        while block := list(islice(rows, _BLOCK_ROWS)):
            samples = []
            for row in block:
                try:
                    t, v, i, c, load = [
                        float(row[p]) if p is not None and row[p] else None for p in places
                    ]
                    cells_v = tuple(float(row[p]) for p in cells if row[p])
                except (ValueError, IndexError):
                    t = None
                if t is None or v is None or i is None or not math.isfinite(t + v + i):
                    left_out["no time, voltage or current"] += 1
                else:
                    samples.append(Sample(t, v, i, c, load, cells_v))
            if samples:
                yield samples
    progress(1.0)


def read_logs(
    paths: Sequence[Path],
    options: LogOptions = AS_WRITTEN,
    *,
    warn: Warn = ignore,
    progress: Progress = ignore,
    left_out: Counter[str] | None = None,
) -> Iterator[list[Sample]]:
    """Several files of one battery, in time order."""

    def start_s(path: Path) -> float:
        return next((block[0].time_s for block in read_log(path, options)), 0.0)

    for path in sorted(paths, key=start_s):
        yield from read_log(path, options, warn=warn, progress=progress, left_out=left_out)
