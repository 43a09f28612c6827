"""What is believed of a battery's fade law before its own capacities are seen.

Laboratory cells are cycled hard and often end in a knee within months. Batteries in service are
not, and last years. Each regime has its prior, and a battery gets a blend that follows its duty
and the roughness of its estimates, smoothly.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from models.battery import Battery
from models.chemistry import PROFILES, Chemistry
from models.forecast.fleet.fade_law import CYCLE_LIFE, KNEE_LIFE, PARAMETERS, WEAR_A_DAY
from models.forecast.fleet.moment import BatteryMoment
from models.forecast.fleet.use_record import Clocks, StressLaw
from models.kernels.jit import Floats
from models.units import YEAR_DAYS

_Vector = Annotated[list[float], Meta(min_length=PARAMETERS, max_length=PARAMETERS)]


class RegimeParameters(Struct, frozen=True, kw_only=True):
    laboratory_cycles_a_day: float = 1.6
    """Half way between the regimes. A tester does three or more; a home does one at most."""
    laboratory_sd: float = 0.01
    """Half way too: a tester's estimates are far better than this, and the field's worse."""
    hard_test_cycles: float = 800.0
    """A cell that has lasted this long is as likely to be on a gentle test, or in a bank."""
    gentle_life_factor: float = 6.0
    """How much longer such a cell is expected to live than the laboratory's prior has it."""
    rated_life_factors: tuple[float, float] = (1.4, 1.8)
    rated_life_sd: float = 0.45
    """The cycle life and the knee life over `rated_cycles`, which is of all three terms at once."""


_REGIME = RegimeParameters()


class LawPrior(Struct, frozen=True):
    """A normal distribution over the parameters of `fade_law`, and its clocks' stress law."""

    mean: _Vector
    covariance: Annotated[list[_Vector], Meta(min_length=PARAMETERS, max_length=PARAMETERS)]
    stress: StressLaw = StressLaw()


class Gaussian(NamedTuple):
    mean: Floats
    covariance: Floats


def published_prior(chemistry: Chemistry | None) -> LawPrior:
    """For service, before any data: the chemistry's typical lives, and the usual exponents."""
    life = PROFILES[chemistry].typical_life
    lives = (life.calendar_years * YEAR_DAYS, life.cycles, life.knee_cycles)
    sds = (life.log_sd, life.log_sd, 0.6, 0.24, 0.28, 0.5)
    return _prior((*lives, 0.57, 0.8, 4.0), sds, correlations=(0.3, 0.2, 0.4))


def untaught_laboratory_prior() -> LawPrior:
    """All three lives are in cycles, since a tester's days and cycles go together."""
    sds = (2.5, 1.5, 1.15, 0.3, 0.3, 0.6)
    return _prior((30_000, 3000, 1700, 0.5, 0.9, 4.0), sds, correlations=(0.5, 0.3, 0.4))


def laboratory_share(moment: BatteryMoment) -> float:
    """From 0, for a battery in service, to 1."""
    if moment.summary is None:
        return 0.0
    share = 1 / (1 + (moment.summary.sd / _REGIME.laboratory_sd) ** 4)
    if moment.use.dated and moment.use.age.days > 0:
        share /= 1 + (_REGIME.laboratory_cycles_a_day / moment.use.year.cycles) ** 4
    return share


def hard_test_share(moment: BatteryMoment) -> float:
    """How far the battery may be one of the short-lived cells that most measured fleets hold."""
    return laboratory_share(moment) * _youth(moment)


def _youth(moment: BatteryMoment) -> float:
    return 1 / (1 + (moment.use.age.cycles / _REGIME.hard_test_cycles) ** 3)


def laboratory_offset(age: Clocks) -> Floats:
    """Added to parameters whose lives are in cycles, to put each on its own clock."""
    cycling, calendar = age.cycling + 1.0, age.calendar + 1.0
    wear = cycling + WEAR_A_DAY * calendar
    return np.array([math.log(calendar / cycling), 0, math.log(wear / cycling), 0, 0, 0])


class RegimePriors:
    """One battery's two priors."""

    def __init__(self, service: LawPrior, laboratory: LawPrior, battery: Battery) -> None:
        self._is_rated = battery.rated_cycles is not None
        self._service = _given_rating(service, battery.rated_cycles)
        self._laboratory = _given_rating(laboratory, battery.rated_cycles)

    def blend(self, moment: BatteryMoment) -> Gaussian:
        (mean, covariance), laboratory = self._service, self._laboratory
        share, offset = laboratory_share(moment), laboratory_offset(moment.use.age)
        if not self._is_rated:
            offset[: KNEE_LIFE + 1] += (1 - _youth(moment)) * math.log(_REGIME.gentle_life_factor)
        return Gaussian(
            mean + share * (laboratory.mean + offset - mean),
            covariance + share * (laboratory.covariance - covariance),
        )


def _given_rating(prior: LawPrior, rated_cycles: float | None) -> Gaussian:
    """The maker's figure is taken as a rough measurement of two lives: a Kalman update."""
    mean, covariance = np.array(prior.mean), np.array(prior.covariance)
    if rated_cycles is not None:
        for life, factor in zip((CYCLE_LIFE, KNEE_LIFE), _REGIME.rated_life_factors, strict=True):
            gain = covariance[life] / (covariance[life, life] + _REGIME.rated_life_sd**2)
            mean = mean + gain * (math.log(factor * rated_cycles) - mean[life])
            covariance = covariance - np.outer(gain, covariance[life])
    return Gaussian(mean, covariance)


def _prior(
    medians: tuple[float, ...], sds: tuple[float, ...], correlations: tuple[float, float, float]
) -> LawPrior:
    """The correlations are between the lives: first and second, first and third, the last two."""
    correlation = np.eye(PARAMETERS)
    for (one, other), value in zip(((0, 1), (0, 2), (1, 2)), correlations, strict=True):
        correlation[one, other] = correlation[other, one] = value
    return LawPrior(np.log(medians).tolist(), (correlation * np.outer(sds, sds)).tolist())
