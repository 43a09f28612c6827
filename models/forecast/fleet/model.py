"""What a model holds for kccpf-fleet: priors, the ensemble's weights, its own fleet's cells.

A model of format 1 holds only the cells, their calibration and the simulated network. It gets the
defaults below for the rest.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field

from models.chemistry import Chemistry
from models.forecast.fleet.factors import FactorFeatures
from models.forecast.fleet.moment import SUMMARY_SIZE
from models.forecast.fleet.prior import LawPrior, published_prior, untaught_laboratory_prior
from models.kernels.jit import Floats

PART = "fleet"
SIMULATED_NETWORK = "life.tflite"
MEASURED_NETWORK = "life-measured.tflite"

SHAPE_POINTS = 128
SHAPE_TIMES = np.linspace(0.0, 1.0, SHAPE_POINTS) ** 2
"""Shares of a shape's length: closest at the start, where a new cell changes fast."""
LEVEL_UNIT = 1e-5
LOWEST_LEVEL = 0.5
"""Every shape is carried on to here at least."""

_SummaryRow = Annotated[list[float], Meta(min_length=SUMMARY_SIZE, max_length=SUMMARY_SIZE)]
Positive = Annotated[float, Meta(gt=0)]
Share = Annotated[float, Meta(ge=0, le=1)]


class Shape(Struct, frozen=True):
    """One cell's smoothed fade, carried on past the end of its record."""

    cell: str
    """The cell's fingerprint."""
    cycles: Positive
    seen_cycles: float
    """How much of `cycles` was measured; the rest is a forecast."""
    levels: Annotated[list[int], Meta(min_length=SHAPE_POINTS, max_length=SHAPE_POINTS)]
    """At `SHAPE_TIMES`, in `LEVEL_UNIT`."""

    def curve(self) -> tuple[Floats, Floats]:
        return SHAPE_TIMES * self.cycles, np.array(self.levels) * LEVEL_UNIT

    def life(self, level: float) -> float:
        return age_below(*self.curve(), level)


class FleetCell(Struct, frozen=True):
    """A cell of the fleet that the model is for, with its summary at some dozens of ages."""

    shape: Shape
    summaries: list[_SummaryRow] = field(name="outlines")
    factors: dict[str, list[FactorFeatures | None]] = {}
    """By name, at the same ages."""

    def __post_init__(self) -> None:
        if any(len(rows) != len(self.summaries) for rows in self.factors.values()):
            raise ValueError("a cell's health factors and summaries differ in number")


class IntervalScale(Struct, frozen=True):
    """From the median to the ends of the 95 % interval, in spreads; fitted on held-out misses."""

    below: Positive = 1.0
    above: Positive = 1.0
    young_below: Positive = 1.0
    young_above: Positive = 1.0
    """Further factors, for a battery that seems to be early in its life."""


class Calibration(IntervalScale, frozen=True):
    """Of the regression on the model's own fleet."""

    below: Positive = 1.1
    above: Positive = 1.3
    young_above: Positive = 1.3
    strange_distance: Positive = 1.1
    """A battery this far from the nearest of the fleet is as likely to be of another."""
    weight: Share = 0.9
    """The regression's share of the median, for a battery that is plainly of the fleet."""


class EnsembleWeights(Struct, frozen=True):
    simulated_network: Share = 0.5
    measured_network: Share = 0.0
    """Shares of the median under laboratory duty. The filter has the rest, and all in service."""
    slowing: float = 0.0
    """Added for `FadeSummary.slowing`: each opinion makes too little of how a curve has bent."""
    laboratory: IntervalScale = IntervalScale()
    service: IntervalScale = IntervalScale()


class CrossValidation(Struct, frozen=True):
    cells: int
    folds: int
    eol_level: float
    error: float
    coverage: float
    width: float
    early_coverage: float | None = None
    """At 5 and 10 % of life; the other figures are from 20 % on."""
    capacity_alone: tuple[float, float, float] | None = None
    """The error, coverage and width without health factors, if the figures above are with them."""
    generic: tuple[float, float, float] | None = None
    """Those of the shipped model, for the same forecasts."""


class FleetModel(Struct, frozen=True):
    service_priors: dict[str, LawPrior] = {}
    """By `prior_key`."""
    laboratory_prior: LawPrior = field(default_factory=untaught_laboratory_prior)
    weights: EnsembleWeights = EnsembleWeights()
    fleet_cells: list[FleetCell] = field(default_factory=list, name="sisters")
    calibration: Calibration = Calibration()
    cross_validation: CrossValidation | None = None
    factor_names: tuple[str, ...] = ()
    """The health factors that sharpened the forecasts of held-out cells."""
    factor_calibration: Calibration = Calibration()

    @property
    def has_learnt(self) -> bool:
        return bool(self.fleet_cells or self.service_priors)

    def service_prior(self, chemistry: Chemistry | None) -> LawPrior:
        return self.service_priors.get(prior_key(chemistry)) or published_prior(chemistry)


def prior_key(chemistry: Chemistry | None) -> str:
    return chemistry or "unstated"


def age_below(ages: Floats, levels: Floats, level: float) -> float:
    """The age at which a curve falls below `level` for good."""
    return float(np.interp(level, np.maximum.accumulate(levels[::-1]), ages[::-1]))
