"""A log as columns, and their way into samples."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import repeat

from firmware_bridge.logs.options import Progress
from firmware_bridge.sample import BmsReport, Sample

_BLOCK_ROWS = 2000


@dataclass(frozen=True)
class Readings:
    """In the units and sign of `Sample`. Only the optional columns may hold NaN."""

    time_s: Sequence[float]
    voltage_v: Sequence[float]
    current_a: Sequence[float]
    temperature_c: Sequence[float] = ()
    load_current_a: Sequence[float] = ()
    cells_v: Sequence[Sequence[float]] = ()
    cell_min_v: Sequence[float] = ()
    cell_max_v: Sequence[float] = ()
    bms_soc_pct: Sequence[float] = ()

    def samples(self, rows: slice = slice(None)) -> list[Sample]:
        return list(
            map(
                Sample,
                self.time_s[rows],
                self.voltage_v[rows],
                self.current_a[rows],
                _or_none(self.temperature_c[rows]),
                _or_none(self.load_current_a[rows]),
                _cell_rows([cell[rows] for cell in self.cells_v]),
                repeat(False),
                repeat(None),
                map(_bms_report, _or_none(self.bms_soc_pct[rows])),
                _or_none(self.cell_min_v[rows]),
                _or_none(self.cell_max_v[rows]),
            )
        )

    def blocks(self, progress: Progress) -> Iterator[list[Sample]]:
        for start in range(0, len(self.time_s), _BLOCK_ROWS):
            yield self.samples(slice(start, start + _BLOCK_ROWS))
            progress(min((start + _BLOCK_ROWS) / len(self.time_s), 1.0))


@lru_cache(maxsize=1024)
def _bms_report(soc_pct: float | None) -> BmsReport | None:
    return None if soc_pct is None else BmsReport(soc_pct=soc_pct)


def _or_none(values: Sequence[float]) -> Iterable[float | None]:
    if not values:
        return repeat(None)
    if math.isfinite(sum(values)):
        return values
    return [value if math.isfinite(value) else None for value in values]


def _cell_rows(cells: Sequence[Sequence[float]]) -> Iterable[tuple[float, ...]]:
    """A row with a cell missing has none, since the others would take its number."""
    if not cells:
        return repeat(())
    rows = zip(*cells, strict=True)
    if all(math.isfinite(sum(cell)) for cell in cells):
        return rows
    return [row if math.isfinite(sum(row)) else () for row in rows]
