"""Writes samples as the rows of a clean log."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from firmware_bridge.sample import Sample


@dataclass(frozen=True)
class CleanLayout:
    """Which optional columns a clean log has. A sample that lacks one leaves its field empty."""

    temperature: bool = True
    load_current: bool = True
    cells: int = 0

    @classmethod
    def holding(cls, samples: Sequence[Sample]) -> Self:
        """The fewest columns that hold these samples."""
        return cls(
            temperature=any(sample.temperature_c is not None for sample in samples),
            load_current=any(sample.load_current_a is not None for sample in samples),
            cells=max((len(sample.cells_v) for sample in samples), default=0),
        )

    def header(self) -> str:
        names = ["time_s", "voltage_v", "current_a"]
        names += ["temperature_c"] * self.temperature + ["load_current_a"] * self.load_current
        names += [f"cell{number}_v" for number in range(1, self.cells + 1)]
        return ",".join(names) + "\n"

    def rows(self, samples: Iterable[Sample]) -> str:
        """Lines that read back as exactly the same numbers."""
        return "".join(map(self._row, samples))

    def _row(self, sample: Sample) -> str:
        values: list[float | None] = [sample.time_s, sample.voltage_v, sample.current_a]
        if self.temperature:
            values.append(sample.temperature_c)
        if self.load_current:
            values.append(sample.load_current_a)
        values += sample.cells_v if len(sample.cells_v) == self.cells else [None] * self.cells
        return csv_line(values)


def csv_line(values: Iterable[float | None]) -> str:
    return ",".join(["" if value is None else str(value) for value in values]) + "\n"
