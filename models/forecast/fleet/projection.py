"""Carries the particles forward, each under its own draw of the use to come."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from models.forecast.fleet.fade_law import DEPTH, DEPTH_SD, LEVEL, LEVEL_SD, days_to_lose
from models.forecast.fleet.moment import BatteryMoment
from models.forecast.fleet.prior import hard_test_share
from models.forecast.fleet.use_record import Clocks
from models.forecast.interface import Interval
from models.kernels.elementary import clip, fast_exp, fast_log
from models.kernels.jit import Floats, kernel
from models.kernels.particles import median_and_interval, normalise
from models.kernels.rng import fill_jitter, new_rng
from models.units import YEAR_DAYS

LEVEL_DRAW, PACE_DRAW, USE_DRAW, CLIMATE_DRAW, HABIT_DRAW, STRESS_DRAW = range(6)
CALENDAR_PACE, CYCLE_PACE, CYCLES_A_DAY = range(3)
SHALLOWEST = 0.3
"""The least factor on a law's loss: no battery is taken to have stopped ageing."""

_LEAST_MARGIN = 1e-4


class ProjectionParameters(Struct, frozen=True, kw_only=True):
    """The sds are of logarithms."""

    pace_sd: float = 0.1
    """Of future ageing about the law."""
    use_sd: float = 0.06
    """Of one year's use and climate about another's."""
    first_day_sd: float = 0.6
    """Of a rate of use that was seen for a day; it falls as the root of the days."""
    season_sds: tuple[float, float] = (0.4, 0.25)
    """Of the use and of the calendar's pace in service, until all seasons have been seen."""
    habit_draws: tuple[float, float] = (0.4, 1.7)
    """A particle whose normal draw is above this keeps to the latest habit instead of the year's:
    a third of them at first, and one in twenty once a year has been seen."""
    caution: tuple[float, float] = (1.35, 2.0)
    """In service and under a hard test, a life counts less by this power of its length. The
    present is more likely to fall in the later part of a short life than early in a long one,
    and a date that comes too late costs more than one that comes too soon."""
    caution_ages: float = 60.0
    """Under a hard test, lives of more than this many times the age count alike."""


PROJECTION = ProjectionParameters()


class FutureUse(NamedTuple):
    clocks: tuple[float, float]
    year: Clocks
    recent: Clocks
    use_sd: float
    climate_sd: float
    habit_draw: float
    pace_sd: float
    age_days: float
    caution: float
    caution_floor: float


class LifeProjection(NamedTuple):
    days: Interval
    cycles: Interval
    calendar_share: float
    particle_days: Floats
    weights: Floats
    future: FutureUse


def fixed_draws(seed: int, particles: int) -> Floats:
    """The same draws at every step, so that chance does not move the date."""
    rng, draws = new_rng(seed, "future"), np.empty((STRESS_DRAW + 1, particles))
    for row in draws:
        fill_jitter(rng, row)
    return draws


def future_of(moment: BatteryMoment, laboratory_share: float) -> FutureUse:
    use, given, hard_test = moment.use, PROJECTION, hard_test_share(moment)
    unseen = 1 - use.seen_days / YEAR_DAYS if use.dated else 0.0
    seasons = unseen * (1 - laboratory_share)
    use_sd = climate_sd = 0.0
    if use.dated:
        brief_sd = given.first_day_sd / math.sqrt(1 + use.seen_days)
        use_sd = math.hypot(given.use_sd, brief_sd, seasons * given.season_sds[0])
        climate_sd = math.hypot(given.use_sd, seasons * given.season_sds[1])
    return FutureUse(
        clocks=moment.clocks,
        year=use.year,
        recent=use.recent,
        use_sd=use_sd,
        climate_sd=climate_sd,
        habit_draw=given.habit_draws[1] + unseen * (given.habit_draws[0] - given.habit_draws[1]),
        pace_sd=given.pace_sd,
        age_days=moment.age_days,
        caution=(1 - laboratory_share) * given.caution[0] + hard_test * given.caution[1],
        caution_floor=hard_test / (given.caution_ages * moment.age_days),
    )


def project(cloud: Floats, draws: Floats, future: FutureUse, level: float) -> LifeProjection:
    """The days and the cycles until capacity falls to `level`, from the same particles."""
    days, cycles, share, particle_days, weights = look_ahead(cloud, draws, future, level)
    return LifeProjection(Interval(*days), Interval(*cycles), share, particle_days, weights, future)


def weighted_interval(values: Floats, weights: Floats) -> Interval:
    return Interval(*median_and_interval(values, weights))


@kernel
def future_paces(cloud: Floats, draws: Floats, future: FutureUse) -> Floats:
    """Shape (3, particles): each clock's daily advance, and the cycles a day."""
    paces, year, recent = np.empty((3, cloud.shape[1])), future.year, future.recent
    habits = np.empty(cloud.shape[1])
    for i in range(habits.size):
        habits[i] = clip(2 * (draws[HABIT_DRAW, i] - future.habit_draw), 0.0, 1.0)
    for row, usual, latest, draw, sd in (
        (CALENDAR_PACE, year.calendar, recent.calendar, CLIMATE_DRAW, future.climate_sd),
        (CYCLE_PACE, year.cycling, recent.cycling, USE_DRAW, future.use_sd),
        (CYCLES_A_DAY, year.cycles, recent.cycles, USE_DRAW, future.use_sd),
    ):
        own, normal = paces[row], draws[draw]
        for i in range(habits.size):
            own[i] = (usual + habits[i] * (latest - usual)) * fast_exp(sd * normal[i])
    # A doubt about the law acts as a doubt about how fast both clocks will run.
    for i in range(habits.size):
        sd = math.sqrt(future.pace_sd**2 + cloud[DEPTH_SD, i] ** 2)
        habits[i] = fast_exp(sd * draws[PACE_DRAW, i])
    for row in (CALENDAR_PACE, CYCLE_PACE):
        for i in range(habits.size):
            paces[row, i] *= habits[i]
    return paces


@kernel
def present_levels(cloud: Floats, draws: Floats) -> Floats:
    levels = np.empty(cloud.shape[1])
    for i in range(levels.size):
        levels[i] = cloud[LEVEL, i] + cloud[LEVEL_SD, i] * draws[LEVEL_DRAW, i]
    return levels


@kernel
def days_to_level(
    cloud: Floats, draws: Floats, future: FutureUse, paces: Floats, level: float
) -> tuple[Floats, Floats]:
    """Each particle's days, and the calendar's share of its loss."""
    margins = present_levels(cloud, draws)
    for i in range(margins.size):
        depth = clip(cloud[DEPTH, i], SHALLOWEST, 1e9)
        margins[i] = clip(margins[i] - level, _LEAST_MARGIN, 1e9) / depth
    return days_to_lose(cloud, future.clocks, paces, margins)


@kernel
def look_ahead(
    cloud: Floats, draws: Floats, future: FutureUse, level: float
) -> tuple[tuple[float, float, float], tuple[float, float, float], float, Floats, Floats]:
    paces = future_paces(cloud, draws, future)
    days, shares = days_to_level(cloud, draws, future, paces, level)
    cycles, log_weights, weights = np.empty(days.size), np.empty(days.size), np.empty(days.size)
    for i in range(days.size):
        cycles[i] = days[i] * paces[CYCLES_A_DAY, i]
        shortness = 1 / (future.age_days + days[i]) + future.caution_floor
        log_weights[i] = future.caution * fast_log(shortness)
    normalise(log_weights, weights)
    share = 0.0
    for i in range(days.size):
        share += weights[i] * shares[i]
    in_days, in_cycles = median_and_interval(days, weights), median_and_interval(cycles, weights)
    return in_days, in_cycles, share, days, weights
