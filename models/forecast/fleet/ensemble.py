"""Joins the opinions of the filter, the networks and the fleet's regression.

Every figure here is a `log_rul_ratio`. The general forecast serves a battery of any fleet. The
regression's replaces it as far as the battery can be trusted to belong to the model's own fleet.
"""

import math
from typing import NamedTuple

from msgspec import Struct

from models.forecast.fleet.fleet_regression import FleetEstimate
from models.forecast.fleet.model import Calibration, EnsembleWeights, IntervalScale
from models.forecast.interface import Interval
from models.stats import clamp


class EnsembleParameters(Struct, frozen=True, kw_only=True):
    """What held-out forecasts cannot fit, since they hold too few such cases."""

    least_spread: float = 0.15
    """No opinion is as sure as it may claim."""
    least_fleet_spread: float = 0.05
    """The forest's own spread is of real lives, so it can mostly be believed."""
    rests_spread: float = 0.9
    often_regenerating: float = 0.2
    """Added to the interval of a battery that often regenerates: rests cannot be foreseen."""
    few_cells: float = 2.2
    """A fleet of this many cells counts as much as the general forecast."""
    unusual_life: float = 0.5
    """A life this far outside the fleet's, as a logarithm, halves the trust in the fleet."""
    young_ratios: tuple[float, float] = (0.0, 2.0)
    """A battery is young from where half of its life seems left, and fully so at nine tenths."""


_ENSEMBLE = EnsembleParameters()


class Opinions(NamedTuple):
    """An opinion is None where the model has nothing for it, or it has no say."""

    filter: Interval
    simulated_network: Interval | None
    measured_network: Interval | None
    fleet: FleetEstimate | None
    laboratory_share: float
    measured_share: float
    """How far the battery is like the measured network's: young, seen from new, and unrated."""
    slowing: float
    use_spread: float
    """What the doubt of future use adds to an opinion that was given in cycles."""
    regenerating_share: float

    @property
    def uses_factors(self) -> bool:
        return self.fleet is not None and self.fleet.factor_distance is not None


class Estimate(NamedTuple):
    centre: float
    below: float
    above: float
    """From the centre to the ends of the 95 % interval."""


def blend(opinions: Opinions, weights: EnsembleWeights, calibration: Calibration) -> Estimate:
    general = general_estimate(opinions, weights)
    if opinions.fleet is None:
        return general
    own = scaled(
        fleet_estimate(opinions.fleet, general.centre, calibration.weight, opinions.use_spread),
        calibration,
    )
    # Where the fleet's own ends were forecast, it knows no more than the general forecast does.
    guessed = opinions.fleet.guessed
    below = math.hypot(own.below, guessed * general.below)
    above = math.hypot(own.above, guessed * general.above)
    return _mix(Estimate(own.centre, below, above), general, trust(opinions.fleet, calibration))


def general_estimate(opinions: Opinions, weights: EnsembleWeights) -> Estimate:
    joined, share = joined_opinions(opinions, weights), opinions.laboratory_share
    laboratory, service = scaled(joined, weights.laboratory), scaled(joined, weights.service)
    often = min(opinions.regenerating_share / _ENSEMBLE.often_regenerating, 1.0)
    rests = share * often * _ENSEMBLE.rests_spread
    return Estimate(
        joined.centre,
        service.below + share * (laboratory.below - service.below),
        math.hypot(service.above + share * (laboratory.above - service.above), rests),
    )


def joined_opinions(opinions: Opinions, weights: EnsembleWeights) -> Estimate:
    """The general forecast, before its interval is calibrated."""
    low, centre, high = own = opinions.filter
    below, above = centre - low, high - centre
    if simulated := opinions.simulated_network:
        measured_share = weights.measured_network * opinions.measured_share
        share = weights.simulated_network + weights.measured_network - measured_share
        measured = opinions.measured_network or simulated
        centre += opinions.laboratory_share * (
            share * (simulated.median - own.median)
            + measured_share * (measured.median - own.median)
            + weights.slowing * opinions.slowing * opinions.measured_share
        )
        # The measured network's own interval is far too wide, since its lessons were blurred.
        half, use = opinions.laboratory_share / 2, opinions.use_spread
        below += half * (math.hypot(simulated.median - simulated.low, use) - below)
        above += half * (math.hypot(simulated.high - simulated.median, use) - above)
    least = _ENSEMBLE.least_spread
    return Estimate(centre, math.hypot(below, least), math.hypot(above, least))


def fleet_estimate(
    fleet: FleetEstimate, general_centre: float, weight: float, use_spread: float
) -> Estimate:
    """Before its interval is calibrated."""
    own = fleet.spread + _ENSEMBLE.least_fleet_spread
    spread = math.sqrt(own * (fleet.distance + _ENSEMBLE.least_spread) + use_spread**2)
    return Estimate(general_centre + weight * (fleet.centre - general_centre), spread, spread)


def youth(centre: float) -> float:
    start, full = _ENSEMBLE.young_ratios
    return clamp((centre - start) / (full - start), 0.0, 1.0)


def scaled(estimate: Estimate, scale: IntervalScale) -> Estimate:
    young = youth(estimate.centre)
    return Estimate(
        estimate.centre,
        estimate.below * scale.below * scale.young_below**young,
        estimate.above * scale.above * scale.young_above**young,
    )


def trust(fleet: FleetEstimate, calibration: Calibration) -> float:
    """From 0 to 1: high when the fleet is large, and the battery looks like its cells."""
    enough = 1 / (1 + (_ENSEMBLE.few_cells / fleet.cells) ** 2)
    alike = 1 / (1 + (fleet.distance / calibration.strange_distance) ** 6)
    usual = 1 / (1 + (fleet.outlives / _ENSEMBLE.unusual_life) ** 4)
    return enough * alike * usual


def _mix(one: Estimate, other: Estimate, share: float) -> Estimate:
    """While neither prevails, their disagreement widens the interval."""
    centre, below, above = (share * a + (1 - share) * b for a, b in zip(one, other, strict=True))
    apart = 2 * math.sqrt(share * (1 - share)) * (one.centre - other.centre)
    return Estimate(centre, math.hypot(below, apart), math.hypot(above, apart))
