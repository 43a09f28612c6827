"""The law that each particle carries: calendar loss, cycle loss and a knee, each a power.

    loss = 20 % * [(calendar / calendar life)^a + (cycling / cycle life)^b + (wear / knee life)^p]

Each life is the reading of its clock at which that term alone would take a fifth of the capacity.
The exponent a is near 0.5 (growth of the electrolyte interphase), b from 0.5 to 1, and p well
above 1. Wear is cycling plus a share of the calendar clock, since cells also dry out with age.
A particle whose knee life lies beyond its end of life has, in effect, no knee.

A cloud is (rows, particles), so that every loop over particles vectorises.
"""

import math

import numpy as np

from models.kernels.elementary import fast_exp, fast_log
from models.kernels.jit import Floats, kernel

CALENDAR_LIFE, CYCLE_LIFE, KNEE_LIFE, CALENDAR_EXPONENT, CYCLE_EXPONENT, KNEE_EXPONENT = range(6)
"""The law's parameters, as logarithms; for the knee, of p - 1."""
PARAMETERS = 6
LOG_POSTERIOR, DEPTH, DEPTH_SD, LEVEL, LEVEL_SD = range(PARAMETERS, PARAMETERS + 5)
"""Worked out from the history: a factor on the whole loss, and the present level."""
CLOUD_ROWS = PARAMETERS + 5

LIFE_LOSS = 0.2
WEAR_A_DAY = 0.5
"""Cycles' worth of wear in a day of the calendar clock."""

NEWTON_STEPS = 6
_LONGEST_NEWTON_STEP = 2.5


@kernel
def clip(value: float, least: float, most: float) -> float:
    value = value if value > least else least
    return value if value < most else most


@kernel
def exponents_of(cloud: Floats) -> Floats:
    """Shape (3, particles): a, b and p."""
    exponents = np.empty((3, cloud.shape[1]))
    for term in range(3):
        least = 1.0 if term == KNEE_LIFE else 0.0
        for i in range(cloud.shape[1]):
            exponents[term, i] = least + fast_exp(cloud[CALENDAR_EXPONENT + term, i])
    return exponents


@kernel
def _power(exponent: float, log_clock: float, log_life: float) -> float:
    return fast_exp(clip(exponent * (log_clock - log_life), -30.0, 30.0))


@kernel
def fill_loss(
    cloud: Floats, exponents: Floats, calendar: float, cycling: float, loss: Floats
) -> None:
    """Each particle's loss at one reading of the clocks, before its depth is applied."""
    clocks = (calendar, cycling, cycling + WEAR_A_DAY * calendar)
    loss[:] = 0.0
    for term in range(3):
        log_clock, lives, powers = math.log(clocks[term]), cloud[term], exponents[term]
        for i in range(loss.size):
            loss[i] += LIFE_LOSS * _power(powers[i], log_clock, lives[i])


@kernel
def fill_loss_ahead(
    cloud: Floats,
    exponents: Floats,
    clocks: tuple[float, float],
    paces: Floats,
    days: Floats,
    out: Floats,
) -> None:
    """After each particle's own `days` at its own `paces` (2, n) of the two clocks.

    `out` (3, n) gets the loss, and its daily growth by time and by use.
    """
    out[:] = 0.0
    loss, by_time, by_use, calendar_paces, cycle_paces = out[0], out[1], out[2], paces[0], paces[1]
    for term in range(3):
        of_time = (1.0, 0.0, WEAR_A_DAY)[term]
        of_use = (0.0, 1.0, 1.0)[term]
        now, lives, powers = of_time * clocks[0] + of_use * clocks[1], cloud[term], exponents[term]
        for i in range(days.size):
            time_pace, use_pace = of_time * calendar_paces[i], of_use * cycle_paces[i]
            clock = now + (time_pace + use_pace) * days[i]
            part = LIFE_LOSS * _power(powers[i], fast_log(clock), lives[i])
            growth = part * powers[i] / clock
            loss[i] += part
            by_time[i] += growth * time_pace
            by_use[i] += growth * use_pace


@kernel
def days_to_lose(
    cloud: Floats, clocks: tuple[float, float], paces: Floats, margins: Floats
) -> tuple[Floats, Floats]:
    """The days until each particle has lost its margin, and the calendar's share of that loss.

    It is Newton's method on the logarithms of the loss and of the days, which are nearly linear.
    """
    count, exponents = margins.size, exponents_of(cloud)
    days, ahead = np.zeros(count), np.empty((3, count))
    fill_loss_ahead(cloud, exponents, clocks, paces, days, ahead)
    lost, wanted = ahead[0].copy(), np.empty(count)
    for i in range(count):
        wanted[i] = fast_log(margins[i])
        days[i] = clip(margins[i] / (ahead[1, i] + ahead[2, i]), 1e-3, 20_000.0)
    for _ in range(NEWTON_STEPS):
        fill_loss_ahead(cloud, exponents, clocks, paces, days, ahead)
        for i in range(count):
            further = clip(ahead[0, i] - lost[i], 1e-12, 1e99)
            steepness = days[i] * (ahead[1, i] + ahead[2, i]) / further
            step = (wanted[i] - fast_log(further)) / steepness
            days[i] *= fast_exp(clip(step, -_LONGEST_NEWTON_STEP, _LONGEST_NEWTON_STEP))
    # The rates half way there stand for the whole way.
    for i in range(count):
        wanted[i] = 0.5 * days[i]
    fill_loss_ahead(cloud, exponents, clocks, paces, wanted, ahead)
    for i in range(count):
        wanted[i] = ahead[1, i] / (ahead[1, i] + ahead[2, i])
    return days, wanted
