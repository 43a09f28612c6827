"""Joins what the parts of kccpf-fleet say into one median and interval, all as reaches."""

import math
from typing import NamedTuple

import numpy as np

from models.forecast.fleet.fleet_regression import FleetEstimate
from models.forecast.fleet.life_network import REACH_FLOOR
from models.forecast.fleet.model import Calibration
from models.kernels.jit import Floats

_STRANGER_FILTER_SHARE = 0.55
_LAB_LIFE = 3000.0
"""Measured shapes come from hard laboratory duty, and say less of a life longer than this."""
_LAB_SD = 0.015
"""Nor do they say much of estimates rougher than this, which come from everyday use."""
_UNFORESEEN = 0.35
"""Added to the network's interval, for what real cells do and simulated ones do not."""
_RESTS = 0.9
"""Added too for a battery that often regenerates, since its rests to come cannot be foreseen."""
_OFTEN_REGENERATING = 0.2

_FOREST_SHARE = 0.6
_SISTER_FILTER_SHARE = 0.35
_FEW_SISTERS = 2.2
"""This many sisters count as much as all that is known of strangers."""
_UNUSUAL_LIFE = 0.5
"""A life this far outside the sisters', as a logarithm, halves the trust in them."""

_EARLIER_SHARE = 0.65
_EARLIER_SHARE_OF_SISTER = 0.4
"""Less, since sisters give a steadier forecast, and any lag costs accuracy."""
_RECENT_GROWTH = 0.2
_FURTHEST_PULL = 1.0


class EnsembleInputs(NamedTuple):
    """A view is None when the model has nothing for it."""

    network: Floats
    """The low end, the median and the high end."""
    stranger_filter: float | None
    sisters: FleetEstimate | None
    sister_filter: float | None
    age: float
    estimate_sd: float
    """The usual error of one estimate, as a share of the rating."""
    regenerating: float
    """The share of the estimates that held regained capacity."""
    earlier: tuple[float, float] | None
    """The age at the filters' last step, and the life that was forecast then."""


class Estimate(NamedTuple):
    centre: float
    below: float
    above: float
    """From the centre to the ends of the 95 % interval."""


def blend(views: EnsembleInputs, calibration: Calibration) -> Floats:
    """The low end, the median and the high end."""
    estimate = stranger = _as_stranger(views)
    trust = 0.0
    if views.sisters is not None:
        centre, spread = as_sister(views.sisters, views.sister_filter)
        # Where the sisters' own ends were forecast, they know no more than a stranger does.
        below = math.hypot(calibration.below * spread, views.sisters.guessed * stranger.below)
        above = math.hypot(calibration.above * spread, views.sisters.guessed * stranger.above)
        trust = _trust(views.sisters, calibration)
        estimate = _mix(Estimate(centre, below, above), stranger, trust)
    centre = _steadied(estimate.centre, views, trust)
    return centre + np.array([-estimate.below, 0.0, estimate.above])


def as_sister(view: FleetEstimate, by_filter: float | None) -> tuple[float, float]:
    """The centre, and the spread that the calibration scales."""
    centre = _FOREST_SHARE * view.forest + (1 - _FOREST_SHARE) * view.regression
    if by_filter is not None:
        centre += _SISTER_FILTER_SHARE * (by_filter - centre)
    return centre, math.sqrt((view.spread + 0.15) * (view.distance + 0.15))


def _steadied(centre: float, views: EnsembleInputs, trust: float) -> float:
    """A date that jumps about is not believed, so a recent forecast keeps part of its say."""
    if views.earlier is None:
        return centre
    age, life = views.earlier
    recalled = math.log(max(life / views.age - 1, 0.0) + REACH_FLOOR)
    share = trust * _EARLIER_SHARE_OF_SISTER + (1 - trust) * _EARLIER_SHARE
    share *= math.exp(min(1 - views.age / age, 0.0) / _RECENT_GROWTH)
    return centre + share * min(max(recalled - centre, -_FURTHEST_PULL), _FURTHEST_PULL)


def _as_stranger(views: EnsembleInputs) -> Estimate:
    low, median, high = views.network.tolist()
    centre = median
    if views.stranger_filter is not None:
        life = views.age * (1 + math.exp(median))
        share = _STRANGER_FILTER_SHARE / (1 + (life / _LAB_LIFE) ** 2)
        share /= 1 + (views.estimate_sd / _LAB_SD) ** 2
        centre += share * (views.stranger_filter - median)
    extra = math.hypot(_UNFORESEEN, _RESTS * min(views.regenerating / _OFTEN_REGENERATING, 1.0))
    below, above = math.hypot(median - low, extra), math.hypot(high - median, extra)
    return Estimate(centre, below, above)


def _trust(view: FleetEstimate, calibration: Calibration) -> float:
    """From 0 to 1: high when there are many sisters, and the battery looks like them."""
    enough = 1 / (1 + (_FEW_SISTERS / view.cells) ** 2)
    alike = 1 / (1 + (view.distance / calibration.strange_distance) ** 6)
    usual = 1 / (1 + (view.outlives / _UNUSUAL_LIFE) ** 4)
    return enough * alike * usual


def _mix(one: Estimate, other: Estimate, share: float) -> Estimate:
    """While neither prevails, their disagreement widens the interval."""
    centre, below, above = (share * a + (1 - share) * b for a, b in zip(one, other, strict=True))
    doubt = 2 * math.sqrt(share * (1 - share)) * (one.centre - other.centre)
    return Estimate(centre, math.hypot(below, doubt), math.hypot(above, doubt))
