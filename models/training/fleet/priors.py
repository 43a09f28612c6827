"""Learns the filter's priors from whole records, by empirical Bayes.

The filter is run on each record under the present prior. The prior then moves towards the mean and
the spread of all those particles, and the stress law by how each battery's lives differ from its
fleet's with its conditions. A few rounds of that are expectation-maximisation. A battery that is
still alive needs no special care: its record simply says less.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, replace

from models.chemistry import CHEMISTRIES, Chemistry
from models.forecast.fleet.fade_law import CALENDAR_LIFE, CYCLE_LIFE, PARAMETERS
from models.forecast.fleet.model import FleetModel, prior_key
from models.forecast.fleet.moment import BatteryMoment
from models.forecast.fleet.particle_filter import FilterParameters, LawFilter
from models.forecast.fleet.prior import (
    Gaussian,
    LawPrior,
    laboratory_offset,
    laboratory_share,
)
from models.forecast.fleet.use_record import (
    REFERENCE_C,
    REFERENCE_DEPTH_PCT,
    REFERENCE_SOC_PCT,
    StressLaw,
    at_reference,
)
from models.kernels.jit import Floats
from models.training.fleet.records import Record

_FILTER = FilterParameters(particles=256, most_moves=25)
_STRESS_SDS = np.array([0.03, 0.006, 0.025, 0.3])
"""How far each term of `StressLaw` may differ from the present one."""
_LIFE_SD = 0.3
"""Of a life's logarithm about what its fleet and its conditions explain."""
_PAST_THE_END = 0.03
"""A record is used until it is this far below its end of life, as a level."""


class Pooling(Struct, frozen=True, kw_only=True):
    """How much fleets count against the prior that they correct. Weights are in cells."""

    prior_weight: float
    most_fleet_weight: float
    kinship: float
    """What a fleet of another chemistry counts."""
    rounds: int


ACROSS_FLEETS = Pooling(prior_weight=24.0, most_fleet_weight=6.0, kinship=0.4, rounds=2)
"""For `generic`: a new make of cell is no more like one large fleet than like a small one."""
WITHIN_A_FLEET = Pooling(prior_weight=2.0, most_fleet_weight=40.0, kinship=0.0, rounds=4)


class _FleetFit(NamedTuple):
    """One fleet's particles, as offsets from the mean of the prior that is being corrected."""

    chemistry: Chemistry | None
    cells: int
    offset: Floats
    covariance: Floats
    stress: Floats


@lru_cache(maxsize=1024)
def is_in_service(record: Record) -> bool:
    return laboratory_share(_whole(record, StressLaw())) < 0.5


def with_service_priors(
    base: FleetModel, fleets: Sequence[Sequence[Record]], pooling: Pooling, seed: int
) -> FleetModel:
    """Each fleet is of one chemistry."""
    model = base
    for _ in range(pooling.rounds if fleets else 0):
        fits = []
        for fleet in fleets:
            chemistry = fleet[0].curve.battery.chemistry
            start, present = base.service_prior(chemistry), model.service_prior(chemistry)
            fits.append(_fit_fleet(fleet, start, present, False, seed))
        priors = {}
        for chemistry in (*CHEMISTRIES, None):
            kinships = [_kinship(chemistry, each.chemistry, pooling) for each in fits]
            start = base.service_prior(chemistry)
            priors[prior_key(chemistry)] = _corrected(start, fits, kinships, pooling)
        model = replace(model, service_priors=priors)
    return model


def with_laboratory_prior(
    base: FleetModel, fleets: Sequence[Sequence[Record]], seed: int
) -> FleetModel:
    """One for all chemistries: the duty sets a tested cell's life far more than they do."""
    start = base.laboratory_prior
    fits = [_fit_fleet(fleet, start, start, True, seed) for fleet in fleets]
    prior = _corrected(start, fits, [1.0] * len(fits), ACROSS_FLEETS)
    return replace(base, laboratory_prior=replace(prior, stress=start.stress))


def _kinship(taught: Chemistry | None, teacher: Chemistry | None, pooling: Pooling) -> float:
    return 1.0 if taught == teacher or None in (taught, teacher) else pooling.kinship


def _whole(record: Record, stress: StressLaw) -> BatteryMoment:
    days, levels = record.smoothed_by_days
    alive = days[levels > record.eol_level - _PAST_THE_END]
    stop = int(np.searchsorted(record.days, alive.max(initial=0.0))) + 1
    return record.moments([min(max(stop, 5), len(record.steps))], stress)[0]


def _fit_fleet(
    fleet: Sequence[Record], start: LawPrior, present: LawPrior, in_laboratory: bool, seed: int
) -> _FleetFit:
    clouds = []
    for record in fleet:
        moment = _whole(record, present.stress)
        offset = laboratory_offset(moment.use.age) * in_laboratory
        prior = Gaussian(np.array(present.mean) + offset, np.array(present.covariance))
        particles = LawFilter(seed, _FILTER)
        particles.step(moment, prior, float(in_laboratory))
        clouds.append(particles.cloud[:PARAMETERS].T - offset - start.mean)
    pooled = np.concatenate(clouds)
    stress = np.subtract(astuple(present.stress), astuple(start.stress))
    stress += _stress_correction(fleet, np.mean(clouds, axis=1))
    chemistry = fleet[0].curve.battery.chemistry
    return _FleetFit(chemistry, len(fleet), pooled.mean(axis=0), np.cov(pooled.T), stress)


def _stress_correction(fleet: Sequence[Record], laws: Floats) -> Floats:
    """A ridge regression: a life that is short where it is hot means that heat counts for more."""
    conditions = np.array([_mean_conditions(record) for record in fleet])
    conditions, laws = conditions - conditions.mean(axis=0), laws - laws.mean(axis=0)
    correction = np.zeros(_STRESS_SDS.size)
    for life, terms, columns in ((CALENDAR_LIFE, [0, 1], [0, 1]), (CYCLE_LIFE, [2, 3], [0, 2])):
        causes = conditions[:, columns]
        normal = causes.T @ causes + np.diag((_LIFE_SD / _STRESS_SDS[terms]) ** 2)
        correction[terms] = np.linalg.solve(normal, -causes.T @ laws[:, life])
    return correction


def _mean_conditions(record: Record) -> Floats:
    """Temperature, charge state and the logarithm of the depth, each from its reference."""
    celsius, soc_pct, depth_pct = np.mean(
        [at_reference(s.conditions) for s in record.steps], axis=0
    )
    depth = math.log(max(depth_pct, 5.0) / REFERENCE_DEPTH_PCT)
    return np.array([celsius - REFERENCE_C, soc_pct - REFERENCE_SOC_PCT, depth])


def _corrected(
    start: LawPrior,
    fits: Sequence[_FleetFit],
    kinships: Sequence[float],
    pooling: Pooling,
) -> LawPrior:
    weights = np.array([min(each.cells, pooling.most_fleet_weight) for each in fits]) * kinships
    if not weights.any():
        return start
    weights /= weights.sum() + pooling.prior_weight
    offset = weights @ [each.offset for each in fits]
    covariance = (1 - weights.sum()) * np.array(start.covariance)
    for weight, each in zip(weights, fits, strict=True):
        covariance += weight * (each.covariance + np.outer(*[each.offset - offset] * 2))
    # No stress is taken to be good for a battery.
    stress = np.maximum(astuple(start.stress) + weights @ [each.stress for each in fits], 0.0)
    return LawPrior(
        (start.mean + offset).round(5).tolist(),
        covariance.round(6).tolist(),
        StressLaw(*stress.round(5).tolist()),
    )
