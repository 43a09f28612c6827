"""Fits the ensemble's weights and intervals on held-out forecasts. Each fleet counts alike."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, replace

from models.forecast.fleet.ensemble import (
    Estimate,
    fleet_estimate,
    general_estimate,
    joined_opinions,
    youth,
)
from models.forecast.fleet.life_network import RATIO_FLOOR
from models.forecast.fleet.model import Calibration, EnsembleWeights, IntervalScale
from models.forecast.scores import STAGES
from models.kernels.jit import Floats
from models.training.fleet.held_out import HeldOutForecast
from models.training.fleet.priors import is_in_service


class CalibrationParameters(Struct, frozen=True):
    tail: float = 0.03
    """Of each side. Mixing with the other opinions then widens the interval a little more."""
    mean_left: float = 0.4
    """Of a life, at the stages that are scored: it puts a relative miss on the same scale."""
    furthest_end: float = 10.0
    """In lives. One interval that is as good as open must not outweigh all the others."""
    usual_weights: tuple[float, ...] = (1 / 3, 1 / 3, 1 / 3, 0.2)
    """Of the filter, the two networks and the slowing."""
    weight_pull: float = 0.1
    """The cost of unusual weights, since a dozen fleets say little of them."""
    prior_cells: float = 4.0
    """A default counts as this many cells."""
    full_fleet: int = 80
    """A fleet with fewer forecasts than this counts for less than the others."""
    fleet_scale_pull: float = 0.001
    general_scale_pull: float = 0.005
    """The cost of a scale that is e times its default. The next fleet may be unlike any so far."""


FIT = CalibrationParameters()

# The grids that are searched.
_SHARES = np.linspace(0, 1, 21)
_SLOWINGS = np.linspace(0.0, 0.4, 9)
_SCALES = np.geomspace(0.4, 3.0, 42)
_YOUNG_FACTORS = np.geomspace(0.9, 2.5, 12)
_NO_YOUNG_FACTOR = np.ones(1)
"""For the general forecast, whose own spread already grows with youth."""


def fit_general_weights(forecasts: Sequence[HeldOutForecast]) -> EnsembleWeights:
    """The shares that give the least error, and then the intervals that hold."""
    laboratory = [each for each in forecasts if not is_in_service(each.record)]
    service = [each for each in forecasts if is_in_service(each.record)]
    weights = EnsembleWeights()
    if any(each.opinions.measured_network for each in laboratory):
        # The median is linear in the weights, so each is tried alone.
        alone, *parts = (
            np.array([joined_opinions(each.opinions, one).centre for each in laboratory])
            for one in (EnsembleWeights(*row) for row in np.eye(4, 3, -1).tolist())
        )
        effects, error = np.array(parts) - alone, _error_of(laboratory)

        def cost(tried: tuple[float, float, float]) -> float:
            unusual = (np.subtract([1 - tried[0] - tried[1], *tried], FIT.usual_weights) ** 2).sum()
            return float(error(alone + tried @ effects) + FIT.weight_pull * unusual)

        shares, slowings = _SHARES.round(2).tolist(), _SLOWINGS.round(2).tolist()
        tries = (each for each in product(shares, shares, slowings) if each[0] + each[1] <= 1)
        weights = EnsembleWeights(*min(tries, key=cost))

    def scale_of(regime: Sequence[HeldOutForecast]) -> IntervalScale:
        estimates = [joined_opinions(each.opinions, weights) for each in regime]
        return _fit_interval(
            regime, estimates, IntervalScale(), _NO_YOUNG_FACTOR, FIT.general_scale_pull
        )

    # The lives in service are simulated, with few knees, so they may only widen the interval.
    widened = IntervalScale(*(max(scale, 1.0) for scale in astuple(scale_of(service))))
    return replace(weights, laboratory=scale_of(laboratory), service=widened)


def fit_fleet_calibration(
    forecasts: Sequence[HeldOutForecast], weights: EnsembleWeights, default: Calibration
) -> Calibration:
    known = [(each, each.opinions.fleet) for each in forecasts if each.opinions.fleet]
    if not known:
        return default
    scored = [each for each, _ in known]
    general = np.array([general_estimate(each.opinions, weights).centre for each in scored])
    apart, error = np.array([fleet.centre for _, fleet in known]) - general, _error_of(scored)
    best = min(_SHARES, key=lambda share: error(general + share * apart))
    weight = default.weight + _belief(scored) * (best - default.weight)
    estimates = [
        fleet_estimate(fleet, centre, weight, each.opinions.use_spread)
        for (each, fleet), centre in zip(known, general.tolist(), strict=True)
    ]
    scale = _fit_interval(scored, estimates, default, _YOUNG_FACTORS, FIT.fleet_scale_pull)
    far = 2 * np.quantile([fleet.distance for _, fleet in known], 0.9)
    return Calibration(
        below=scale.below,
        above=scale.above,
        young_below=scale.young_below,
        young_above=scale.young_above,
        strange_distance=round(float(np.clip(far, Calibration().strange_distance, 1.5)), 4),
        weight=round(float(weight), 4),
    )


def _belief(forecasts: Sequence[HeldOutForecast]) -> float:
    cells = len({each.record for each in forecasts})
    return cells / (cells + FIT.prior_cells)


def _fleet_weights(forecasts: Sequence[HeldOutForecast]) -> Floats:
    sizes = Counter(each.record.curve.fleet for each in forecasts)
    weights = 1 / np.maximum([sizes[each.record.curve.fleet] for each in forecasts], FIT.full_fleet)
    shares: Floats = weights / weights.sum()
    return shares


def _error_of(forecasts: Sequence[HeldOutForecast]) -> Callable[[Floats], float]:
    """The mean error at the headline stages, as a share of the life, for any centres."""
    weights = _fleet_weights(forecasts) * [each.stage_pct in STAGES for each in forecasts]
    units = np.array([each.age_days / each.life_days for each in forecasts])
    truths = np.exp([each.truth for each in forecasts])

    def error(centres: Floats) -> float:
        misses = units * np.abs(np.maximum(np.exp(centres), RATIO_FLOOR) - truths)
        return float(weights @ np.minimum(misses, 1.0))

    return error


def _fit_interval(
    forecasts: Sequence[HeldOutForecast],
    estimates: Sequence[Estimate],
    default: IntervalScale,
    factors: Floats,
    pull: float,
) -> IntervalScale:
    """Quantile regression on how young the battery seems, with misses as shares of the life."""
    if not forecasts:
        return default
    centres, *spreads = np.array(estimates).T
    units = np.array([each.age_days / each.life_days for each in forecasts])
    truths = units * np.exp([each.truth for each in forecasts])
    young, weights = np.array([youth(centre) for centre in centres]), _fleet_weights(forecasts)
    scales = _SCALES[:, None, None] * factors[:, None] ** young
    belief, fitted = _belief(forecasts), []
    defaults = ((default.below, default.young_below), (default.above, default.young_above))
    for side, spread, usual in zip((-1, 1), spreads, defaults, strict=True):
        ends = units * np.exp(np.minimum(centres + side * scales * spread, 30.0))
        # In shares of the life a low end of nothing would be nearly free, and of no use.
        beyond = (
            truths - np.minimum(ends, FIT.furthest_end)
            if side > 0
            else FIT.mean_left * np.log(ends / truths)
        )
        pinball = np.maximum((1 - FIT.tail) * beyond, -FIT.tail * beyond) @ weights
        strays = np.log(_SCALES[:, None] / usual[0]) ** 2 + np.log(factors / usual[1]) ** 2
        pinball += pull * strays
        scale, factor = np.unravel_index(pinball.argmin(), pinball.shape)
        found = np.array([_SCALES[scale], factors[factor]])
        fitted.append((found**belief * np.power(usual, 1 - belief)).round(4).tolist())
    (below, young_below), (above, young_above) = fitted
    return IntervalScale(below, above, young_below, young_above)
