"""Things that happen to a virtual battery on a given day. Cells are counted from 1."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModuleAdded:
    """More cells in parallel, in the same condition as the others."""

    day: float
    share: float = 0.5


@dataclass(frozen=True)
class CellDamaged:
    """One cell has its capacity and its resistance multiplied."""

    day: float
    cell: int
    capacity: float = 0.75
    resistance: float = 1.5


@dataclass(frozen=True)
class CellUnbalanced:
    """One cell loses charge that the others keep, as a share of a new cell's capacity."""

    day: float
    cell: int
    share: float = 0.1


@dataclass(frozen=True)
class ChargerSet:
    """The charger stops at another voltage for each cell. The true capacity stays as it is."""

    day: float
    charge_v: float


@dataclass(frozen=True)
class ClockStepped:
    """The logger's clock jumps, at that very moment."""

    day: float
    step_s: float


LifeEvent = ModuleAdded | CellDamaged | CellUnbalanced | ChargerSet | ClockStepped
