"""Writes samples as the rows of a clean log, or of the Battery Data Format."""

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

    def widened_for(self, samples: Sequence[Sample]) -> Self:
        needed = self.holding(samples)
        return type(self)(
            self.temperature or needed.temperature,
            self.load_current or needed.load_current,
            max(self.cells, needed.cells),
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
        return _csv_line(values)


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
