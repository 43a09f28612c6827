"""Writes samples as the rows of a clean log, or of the Battery Data Format."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Self

from firmware_bridge.sample import Sample

MEASURED = ("temperature_c", "load_current_a")
_OPTIONAL: dict[str, Callable[[Sample], float | None]] = {
    "temperature_c": attrgetter("temperature_c"),
    "load_current_a": attrgetter("load_current_a"),
    "cell_min_v": attrgetter("cell_min_v"),
    "cell_max_v": attrgetter("cell_max_v"),
    "bms_soc_pct": lambda sample: sample.bms.soc_pct if sample.bms else None,
}


@dataclass(frozen=True)
class CleanLayout:
    """Which optional columns a clean log has. A sample that lacks one leaves its field empty."""

    optional: tuple[str, ...] = ()
    cells: int = 0

    @classmethod
    def holding(cls, samples: Sequence[Sample]) -> Self:
        """The fewest columns that hold these samples."""
        return cls().widened_for(samples)

    def widened_for(self, samples: Sequence[Sample]) -> Self:
        optional = (
            name
            for name, read in _OPTIONAL.items()
            if name in self.optional or any(read(sample) is not None for sample in samples)
        )
        cells = max((len(sample.cells_v) for sample in samples), default=0)
        return type(self)(tuple(optional), max(self.cells, cells))

    def header(self) -> str:
        names = list(self.optional)
        names[self._cells_at : self._cells_at] = (f"cell{n}_v" for n in range(1, self.cells + 1))
        return ",".join(["time_s", "voltage_v", "current_a", *names]) + "\n"

    def rows(self, samples: Iterable[Sample]) -> str:
        """Lines that read back as exactly the same numbers."""
        return "".join(map(self._row, samples))

    def _row(self, sample: Sample) -> str:
        values = [_OPTIONAL[name](sample) for name in self.optional]
        cells_v = sample.cells_v if len(sample.cells_v) == self.cells else [None] * self.cells
        values[self._cells_at : self._cells_at] = cells_v
        return _csv_line([sample.time_s, sample.voltage_v, sample.current_a, *values])

    @cached_property
    def _cells_at(self) -> int:
        """The cells stand before the BMS's columns, where readers of older logs expect them."""
        return sum(name in MEASURED for name in self.optional)


def _csv_line(values: Iterable[float | None]) -> str:
    return ",".join(["" if value is None else str(value) for value in values]) + "\n"


class BdfWriter:
    """Writes the Battery Data Format, whose test time starts at 0 and never falls."""

    def __init__(self, *, dated: bool, temperature: bool) -> None:
        self._dated = dated
        self._temperature = temperature
        self._previous_s: float | None = None
        self._start_s = 0.0

    def header(self) -> str:
        names = ["Test Time / s", "Voltage / V", "Current / A"]
        names += ["Unix Time / s"] * self._dated
        names += ["Temperature T1 / degC"] * self._temperature
        return ",".join(names) + "\n"

    def rows(self, samples: Iterable[Sample]) -> str:
        return "".join(map(self._row, samples))

    def _row(self, sample: Sample) -> str:
        if self._previous_s is None:
            self._start_s = sample.time_s
        elif sample.time_s < self._previous_s:
            self._start_s -= self._previous_s - sample.time_s
        self._previous_s = sample.time_s
        test_time_s = round(sample.time_s - self._start_s, 6)
        values: list[float | None] = [test_time_s, sample.voltage_v, sample.current_a]
        values += [sample.time_s] * self._dated + [sample.temperature_c] * self._temperature
        return _csv_line(values)
