"""What a model holds for kccpf-fleet: fade shapes, its own fleet's histories, a calibration."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from models.forecast.fleet.history import KNOTS
from models.kernels.jit import Floats

PART = "fleet"
NETWORK = "life.tflite"

SHAPE_POINTS = 128
SHAPE_TIMES = np.linspace(0.0, 1.0, SHAPE_POINTS) ** 2
"""Shares of a shape's length: closest at the start, where a new cell changes fast."""
LEVEL_UNIT = 1e-5
LOWEST_LEVEL = 0.5
"""Every shape is carried on to here at least."""

_OUTLINE_SIZE = KNOTS.size + 6
Positive = Annotated[float, Meta(gt=0)]


class Shape(Struct, frozen=True):
    """One cell's smoothed fade, carried on past the end of its record."""

    cell: str
    """The cell's fingerprint; empty for a simulated shape."""
    cycles: Positive
    seen_cycles: float
    """How much of `cycles` was measured; the rest is a forecast."""
    levels: Annotated[list[int], Meta(min_length=SHAPE_POINTS, max_length=SHAPE_POINTS)]
    """At `SHAPE_TIMES`, in `LEVEL_UNIT`."""
    weight: Positive = 1.0

    def curve(self) -> tuple[Floats, Floats]:
        return SHAPE_TIMES * self.cycles, np.array(self.levels) * LEVEL_UNIT

    def life(self, level: float) -> float:
        """The age at which it falls below `level` for good."""
        ages, levels = self.curve()
        return float(np.interp(level, np.maximum.accumulate(levels[::-1]), ages[::-1]))


class FleetCell(Struct, frozen=True):
    """A cell of the fleet that the model is for, with its outline at some dozens of ages."""

    shape: Shape
    outlines: list[Annotated[list[float], Meta(min_length=_OUTLINE_SIZE, max_length=_OUTLINE_SIZE)]]


class Calibration(Struct, frozen=True):
    """From forecasts of sisters that were held out."""

    below: Positive = 1.1
    above: Positive = 1.3
    """The ends of the 95 % interval, in spreads from the median."""
    strange_distance: Positive = 1.1
    """A battery this far from its nearest sister is as likely to be of another fleet."""


class CrossValidation(Struct, frozen=True):
    cells: int
    folds: int
    eol_level: float
    error: float
    coverage: float
    width: float


class FleetModel(Struct, frozen=True):
    strangers: Annotated[list[Shape], Meta(min_length=1)]
    """Shapes of any fleet, which may be stretched to any life."""
    sisters: list[FleetCell] = []
    calibration: Calibration = Calibration()
    cross_validation: CrossValidation | None = None
