"""What a table of capacities holds, once it is read."""

from collections.abc import Sequence
from dataclasses import dataclass

from msgspec import Struct

MAX_CYCLE = 1_000_000
LARGEST = 1e12
"""No time in seconds, capacity or health factor is larger."""


class Measurement(Struct, frozen=True):
    cycle: float
    capacity_ah: float
    sd_ah: float | None = None
    time_s: float | None = None
    factors: dict[str, float] = {}
    """The further numbers of its row, by name. An empty cell is left out."""


class CapacityRow(Struct, frozen=True):
    """None is for what is not stated. The conditions are means since the row before."""

    cycle: float
    time_s: float | None
    capacity_ah: float | None
    capacity_sd_ah: float | None
    temperature_c: float | None
    mean_soc_pct: float | None
    depth_pct: float | None
    measurement: Measurement | None
    """None where the row only repeats an estimate, as most of an export's do."""
    age_days: float | None = None
    steady_time_s: float | None = None
    """An export's time on the daemon's own clock, which never steps."""


@dataclass(frozen=True)
class CapacityTable:
    """One battery. Cycles never fall, and either every row has a time or none has."""

    rows: list[CapacityRow]
    name: str | None = None
    rated_ah: float | None = None
    eol_ah: float | None = None
    chemistry: str | None = None
    installed_s: float | None = None

    @property
    def measurements(self) -> list[Measurement]:
        return [row.measurement for row in self.rows if row.measurement]

    @property
    def cycles(self) -> list[float]:
        return [each.cycle for each in self.measurements]

    @property
    def capacity_ah(self) -> list[float]:
        return [each.capacity_ah for each in self.measurements]

    @property
    def time_s(self) -> list[float] | None:
        return [each.time_s for each in self.measurements if each.time_s is not None] or None


def within(
    values: Sequence[float], order: Sequence[int], low: float = -LARGEST, high: float = LARGEST
) -> list[float | None]:
    """None for a column that the table lacks, and for an empty cell or a mark such as 255."""
    if not values:
        return [None] * len(order)
    return [values[index] if low <= values[index] <= high else None for index in order]


def finite_at(columns: dict[str, Sequence[float]], index: int) -> dict[str, float]:
    return {name: each[index] for name, each in columns.items() if abs(each[index]) <= LARGEST}
