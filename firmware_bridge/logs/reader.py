"""Reads any supported log as blocks of samples."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import dropwhile, pairwise
from pathlib import Path

from firmware_bridge.logs.errors import OVERLAPPING, FileError, RowCounter, errors_naming
from firmware_bridge.logs.formats.clean import is_clean, read_clean
from firmware_bridge.logs.formats.foreign import read_foreign
from firmware_bridge.logs.formats.home_assistant import read_history
from firmware_bridge.logs.formats.nasa import read_nasa
from firmware_bridge.logs.options import AS_WRITTEN, LogOptions, Progress, Warn, ignore
from firmware_bridge.logs.parsing.columns import Header
from firmware_bridge.logs.parsing.names import key_of
from firmware_bridge.logs.parsing.opening import holds_log, open_table
from firmware_bridge.sample import Sample, is_unix_time


def read_log(
    path: Path,
    options: LogOptions = AS_WRITTEN,
    *,
    warn: Warn = ignore,
    progress: Progress = ignore,
    left_out: Counter[str] | None = None,
) -> Iterator[list[Sample]]:
    """Blocks of samples, never empty. Rows that are no sample are counted in `left_out`.

    Readings that are implausible, or a table's time that steps back, are passed on as they are.
    """
    counter = RowCounter(Counter() if left_out is None else left_out)
    notes: list[str] = []
    with errors_naming(path):
        table = open_table(path, options, holds_log)
        if table and _holds_capacities(table.header):
            raise FileError("a table of capacities, not a log: `fadewatch forecast` reads it")
        if table and is_clean(table):
            yield from read_clean(table, counter, notes.append, progress)
            blocks: Iterator[list[Sample]] = iter(())
        else:
            loading, yielding = _part_of(progress, 0, 0.5), _part_of(progress, 0.5, 0.5)
            if table is None:
                readings = read_nasa(path, counter, notes.append)
            else:
                read = read_history if table.header.is_history else read_foreign
                readings = read(table, counter, notes.append, loading)
            blocks = readings.blocks(yielding)
    # Held back until now, so that a refusal is the only line.
    for note in notes:
        warn(f"{path}: {note}")
    yield from blocks


def read_logs(
    paths: Sequence[Path],
    options: LogOptions = AS_WRITTEN,
    *,
    warn: Warn = ignore,
    progress: Progress = ignore,
    left_out: Counter[str] | None = None,
) -> Iterator[list[Sample]]:
    """Several files of one battery, in time order, less what an earlier one already covers."""
    left_out = Counter() if left_out is None else left_out
    ordered = _in_time_order(paths, options) if len(paths) > 1 else paths
    if ordered is None:
        warn("the files do not share a clock, so they are read in the order given")
    last = Sample(-math.inf, 0.0, 0.0)
    for number, path in enumerate(ordered or paths):
        part = _part_of(progress, number / len(paths), 1 / len(paths))
        blocks = read_log(path, options, warn=warn, progress=part, left_out=left_out)
        if ordered and number:
            blocks = _after(last, blocks, path, warn, left_out)
        for block in blocks:
            last = block[-1]
            yield block


def _holds_capacities(header: Header) -> bool:
    """A column named `battery` may be a log's voltage, but in such a table it is a name."""
    has_voltage = any(key_of(each.name) != "battery" for each in header.all_for("voltage"))
    return header.is_capacity_table and not (has_voltage or header.has("current"))


def _in_time_order(paths: Sequence[Path], options: LogOptions) -> list[Path] | None:
    """None if the files count from starts of their own."""
    spans = []
    for path in paths:
        block = next(read_log(path, options))
        spans.append((block[0].time_s, block[-1].time_s, path))
    spans.sort(key=lambda span: span[0])
    dated = [is_unix_time(start_s) for start_s, _, _ in spans]
    overlap = any(later[0] < earlier[1] for earlier, later in pairwise(spans))
    if all(dated) or not (any(dated) or overlap):
        return [path for _, _, path in spans]
    return None


def _after(
    last: Sample, blocks: Iterator[list[Sample]], path: Path, warn: Warn, left_out: Counter[str]
) -> Iterator[list[Sample]]:
    covered, fresh = 0, []
    for block in blocks:
        fresh = list(dropwhile(lambda each: each.time_s < last.time_s or each == last, block))
        covered += len(block) - len(fresh)
        if fresh:
            break
    if covered:
        left_out[OVERLAPPING] += covered
        warn(f"{path}: left out {covered} row(s) from a time that an earlier file covers")
    if fresh:
        yield fresh
    yield from blocks


def _part_of(progress: Progress, start: float, share: float) -> Progress:
    return lambda done: progress(start + share * done)
