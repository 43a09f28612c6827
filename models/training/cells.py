"""A battery's capacity history, as training and evaluation take it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from models.battery import Battery
from models.conditions import OperatingConditions

_FINGERPRINT_ROWS = 30


@dataclass(frozen=True, eq=False)
class FadeCurve:
    name: str
    """For messages and `alias` only: no forecast may use it."""
    battery: Battery
    cycles: NDArray[np.float64]
    capacity_ah: NDArray[np.float64]
    fleet: str | None = None
    time_s: NDArray[np.float64] | None = None
    sd_ah: NDArray[np.float64] | None = None
    """NaN or 0 where a row states none."""
    conditions: Sequence[OperatingConditions] | None = None
    """Of the stretch before each row."""
    factors: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """Health factors by name, with NaN where a row lacks one."""

    @property
    def fingerprint(self) -> str:
        """Knows the cell again after it is renamed, or has lived longer."""
        early_mah = np.rint(self.capacity_ah[:_FINGERPRINT_ROWS] * 1e4).astype("<i8")
        return hashlib.sha256(early_mah.tobytes()).hexdigest()[:16]

    @property
    def alias(self) -> str:
        """Knows a log's cell again in its table, whose capacities differ in the last digits."""
        named = f"{self.name} {self.battery.rated_ah:g}"
        return hashlib.sha256(named.encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class KnownLife:
    """A cell that can be scored, since the cycle that ended its life is known."""

    curve: FadeCurve
    life: int


def deal_folds(curves: Sequence[FadeCurve], folds: int, seed: int) -> list[int]:
    """A fold for each curve, at random. Copies of one cell share theirs."""
    cells = sorted({curve.fingerprint for curve in curves})
    order = np.random.default_rng(seed).permutation(len(cells))
    fold_of = {cell: int(place) % folds for cell, place in zip(cells, order, strict=True)}
    return [fold_of[curve.fingerprint] for curve in curves]
