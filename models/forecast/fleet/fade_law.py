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

from models.kernels.elementary import clip, exp_within, fast_exp, fast_log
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
def exponents_of(cloud: Floats) -> Floats:
    """Shape (3, particles): a, b and p."""
    exponents = np.empty((3, cloud.shape[1]))
    for term in range(3):
        least = 1.0 if term == KNEE_LIFE else 0.0
        for i in range(cloud.shape[1]):
            exponents[term, i] = least + fast_exp(cloud[CALENDAR_EXPONENT + term, i])
    return exponents


@kernel
def _term(cloud: Floats, exponents: Floats, term: int, i: int, log_clock: float) -> float:
    """Of particle `i`, as a share of `LIFE_LOSS`."""
    return exp_within(exponents[term, i] * (log_clock - cloud[term, i]), 30.0)


@kernel
def fill_loss(
    cloud: Floats, exponents: Floats, calendar: float, cycling: float, loss: Floats
) -> None:
    """Each particle's loss at one reading of the clocks, before its depth is applied."""
    logs = (math.log(calendar), math.log(cycling), math.log(cycling + WEAR_A_DAY * calendar))
    # One loop for the three terms, so that the processor can overlap their steps.
    for i in range(loss.size):
        loss[i] = LIFE_LOSS * (
            _term(cloud, exponents, CALENDAR_LIFE, i, logs[0])
            + _term(cloud, exponents, CYCLE_LIFE, i, logs[1])
            + _term(cloud, exponents, KNEE_LIFE, i, logs[2])
        )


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
    for i in range(days.size):
        time_pace, use_pace = paces[0, i], paces[1, i]
        calendar, cycling = clocks[0] + time_pace * days[i], clocks[1] + use_pace * days[i]
        wear = cycling + WEAR_A_DAY * calendar
        by_time = LIFE_LOSS * _term(cloud, exponents, CALENDAR_LIFE, i, fast_log(calendar))
        by_use = LIFE_LOSS * _term(cloud, exponents, CYCLE_LIFE, i, fast_log(cycling))
        by_wear = LIFE_LOSS * _term(cloud, exponents, KNEE_LIFE, i, fast_log(wear))
        time_slope = by_time * exponents[CALENDAR_LIFE, i] / calendar
        use_slope = by_use * exponents[CYCLE_LIFE, i] / cycling
        wear_slope = by_wear * exponents[KNEE_LIFE, i] / wear
        out[0, i] = by_time + by_use + by_wear
        out[1, i] = time_pace * (time_slope + WEAR_A_DAY * wear_slope)
        out[2, i] = use_pace * (use_slope + wear_slope)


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
            days[i] *= exp_within(step, _LONGEST_NEWTON_STEP)
    # The rates half way there stand for the whole way.
    for i in range(count):
        wanted[i] = 0.5 * days[i]
    fill_loss_ahead(cloud, exponents, clocks, paces, wanted, ahead)
    for i in range(count):
        wanted[i] = ahead[1, i] / (ahead[1, i] + ahead[2, i])
    return days, wanted
