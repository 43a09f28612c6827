"""A battery's capacity history, as training and evaluation take it."""

import hashlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from models.battery import Battery
from models.conditions import OperatingConditions
from models.observation import ForecastInput, Observation
from models.units import DAY_S

_FINGERPRINT_ROWS = 30
_SAME_CELL = {"naumann-lfp": "naumann", "lfp-sony-3ah": "naumann"}
"""Fleets of the reference data that measure, or were modelled on, the cell of another."""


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

    def steps(self) -> list[ForecastInput]:
        """What the forecast would be told, a row at a time."""
        count = self.cycles.size
        times: list[float | None] = [None] * count if self.time_s is None else self.time_s.tolist()
        sds = [0.0] * count if self.sd_ah is None else np.nan_to_num(self.sd_ah).tolist()
        conditions = self.conditions or [OperatingConditions()] * count
        factors = {name: values.tolist() for name, values in self.factors.items()}
        start_s = self.battery.installed_s or (times[0] if times else None) or 0.0
        steps = []
        for row, (cycle, capacity_ah) in enumerate(
            zip(self.cycles.tolist(), self.capacity_ah.tolist(), strict=True)
        ):
            time_s = times[row]
            known = {name: own[row] for name, own in factors.items() if not math.isnan(own[row])}
            observation = Observation(cycle, capacity_ah, sds[row] or None, time_s, known)
            age_days = None if time_s is None else max(time_s - start_s, 0.0) / DAY_S
            steps.append(ForecastInput(time_s, cycle, observation, conditions[row], age_days))
        return steps

    @property
    def source(self) -> str:
        """Fleets of one source are left out together: their names differ only in a rating."""
        fleet = self.fleet or ""
        return _SAME_CELL.get(fleet) or re.sub(r"-\d+ah$", "", fleet)

    @property
    def fingerprint(self) -> str:
        """Knows the cell again after it is renamed, or has lived longer."""
        early = np.rint(self.capacity_ah[:_FINGERPRINT_ROWS] * 1e4).astype("<i8")
        return hashlib.sha256(early.tobytes()).hexdigest()[:16]

    @property
    def alias(self) -> str:
        """Knows a log's cell again in its table, whose capacities differ in the last digits."""
        named = f"{self.name} {self.battery.rated_ah:g}"
        return hashlib.sha256(named.encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class KnownLife:
    """A cell that can be scored, since the cycle or the day that ended its life is known."""

    curve: FadeCurve
    life: int
    in_days: bool = False
    """Whether `life` counts days of service, and not cycles."""
    folder: str = ""


def deal_folds(curves: Sequence[FadeCurve], folds: int, seed: int) -> list[int]:
    """A fold for each curve, at random. Copies of one cell share theirs."""
    cells = sorted({curve.fingerprint for curve in curves})
    order = np.random.default_rng(seed).permutation(len(cells))
    fold_of = {cell: int(place) % folds for cell, place in zip(cells, order, strict=True)}
    return [fold_of[curve.fingerprint] for curve in curves]
