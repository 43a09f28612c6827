"""Made-up fade curves and records of them, on which the life network is taught.

The families follow the mechanisms of ageing: growth of the electrolyte interphase (a power of
age), a break-in loss or gain, and a knee that is exponential, a high power or a change of slope.
Their ranges were set by eye and by trial against the reference cells (see docs/accuracy.md).
"""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct
from numpy.random import Generator

from models.battery import describe_battery
from models.chemistry import Chemistry
from models.forecast.fleet.history import BatteryHistory
from models.forecast.fleet.life_network import battery_inputs, log_rul_ratio, network_inputs
from models.forecast.fleet.use_record import StressLaw
from models.kernels.jit import Floats
from models.observation import Observation

_TIMES = np.linspace(0, 1, 257) ** 1.5


class MadeUpFadeParameters(Struct, frozen=True):
    deepest_loss: float = 0.5
    """Past any end of life that a user would set."""
    gentle_share: float = 0.45
    """Of batteries: on light duty, so long-lived, less prone to a knee, and roughly measured."""
    fitful_share: float = 0.12
    """Of batteries: fade comes in fits and starts, as it does with rests."""
    unstated_chemistry_share: float = 0.25
    """Of batteries: as from a table that names none."""
    longest_record: int = 25_000
    """In cycles. It bounds the time that one battery takes."""
    moments: int = 10
    young_share: float = 0.35
    """The examples from one battery, and the share of them that are drawn from early life."""


MADE_UP = MadeUpFadeParameters()


def simulated_fade(rng: Generator, gentle: bool = False) -> tuple[Floats, Floats]:
    """Times from 0 to 1, and capacity as a share of the first, down to about a half."""
    power = 1.0 if rng.random() < 0.3 else rng.uniform(0.45, 1.1)
    if rng.random() < (0.65 if gentle else 0.2):
        loss = 0.6 * _TIMES**power
    else:
        onsets = 6.0 * _TIMES
        loss = _log_uniform(rng, 0.007, 0.2) * (onsets**power + _knee(rng, onsets))
    loss -= loss[0]
    loss = np.interp(_TIMES * np.interp(MADE_UP.deepest_loss, loss, _TIMES), _TIMES, loss)

    lives = _TIMES / np.interp(0.2, loss, _TIMES)
    kind = rng.random()
    if kind < 0.3:
        loss -= rng.uniform(0, 0.06) * np.expm1(-lives / _log_uniform(rng, 0.02, 0.3))
    elif kind < 0.55:
        loss += _log_uniform(rng, 0.002, 0.05) * np.expm1(-lives / _log_uniform(rng, 0.01, 0.12))

    # Duty changes, so the clock runs unevenly.
    log_pace = np.cumsum(rng.normal(0, _log_uniform(rng, 0.03, 0.3), 7))
    steps = np.diff(_TIMES, prepend=0) * np.exp(np.interp(_TIMES, np.linspace(0, 1, 7), log_pace))
    if rng.random() < MADE_UP.fitful_share:
        turns = np.linspace(0, 1, rng.integers(10, 40))
        steps *= np.exp(np.interp(_TIMES, turns, rng.normal(0, rng.uniform(0.3, 0.8), turns.size)))
    return np.cumsum(steps) / steps.sum(), 1 - loss


def simulated_examples(count: int, rng: Generator) -> tuple[Floats, Floats]:
    """The network's inputs (count, inputs) and the true `log_rul_ratio`s (count,)."""
    examples: list[tuple[Floats, float]] = []
    while len(examples) < count:
        examples += _examples_of_one_battery(rng)
    inputs, ratios = zip(*examples[:count], strict=True)
    return np.array(inputs), np.array(ratios)


def _knee(rng: Generator, onsets: Floats) -> Floats:
    """The loss that a knee adds, in units of the loss at its onset."""
    kind = rng.random()
    if kind < 0.5:
        return 0.3 * np.exp(np.minimum(rng.uniform(1.5, 6) * (onsets - 1), 9))
    if kind < 0.75:
        return 0.5 * onsets ** rng.uniform(2, 6)
    width = rng.uniform(0.05, 0.25)
    return _log_uniform(rng, 1.5, 15) * width * np.logaddexp(0, (onsets - 1) / width)


def _examples_of_one_battery(rng: Generator) -> Iterator[tuple[Floats, float]]:
    gentle = rng.random() < MADE_UP.gentle_share
    life = max(rng.lognormal(np.log(5500), 1.1) if gentle else rng.lognormal(np.log(600), 0.9), 30)
    times, levels = simulated_fade(rng, gentle)
    levels *= rng.normal(1, 0.045)
    lowest, highest = levels.min() + 0.003, levels[0] - 0.015
    eol_level = rng.uniform(lowest, highest) if rng.random() < 0.4 else rng.normal(0.8, 0.04)
    if not lowest < eol_level < highest:
        return
    end = int(np.argmax(levels < eol_level))
    ages = (
        times * life / np.interp(-eol_level, -levels[end - 1 : end + 1], times[end - 1 : end + 1])
    )

    start = rng.uniform(0, 0.8) * life if rng.random() < 0.15 else 0.0
    initial_cycles = start if rng.random() < 0.75 else 0.0
    left = life - start
    rated_cycles = 0.0
    if rng.random() < 0.25:
        rated_cycles = life * np.exp(0.4 * np.clip(rng.standard_t(4), -6, 6))
    in_field = rng.random() < (0.6 if gentle else 0.2)
    chemistry = _chemistry(rng, gentle, in_field)
    cycles, errors, sds = _record(rng, min(left, MADE_UP.longest_record), in_field)
    measured = np.interp(start + cycles, ages, levels) + errors

    count = MADE_UP.moments
    young = rng.random(count) < MADE_UP.young_share
    shares = np.where(young, 0.4 * 10 ** rng.uniform(-3.5, 0, count), rng.random(count))
    battery = describe_battery(
        1.0,
        chemistry=chemistry,
        rated_cycles=max(rated_cycles, 1.0) if rated_cycles else None,
        initial_cycles=initial_cycles,
    )
    history, taken = BatteryHistory(battery, StressLaw()), 0
    rows = np.column_stack((cycles + 1, measured, sds)).tolist()
    asked = shares[shares * left < MADE_UP.longest_record] * left
    for stop in np.unique(np.searchsorted(cycles, asked)):
        for row in rows[taken : max(stop, 1)]:
            history.add(Observation(*row), 0.0)
        taken, summary = max(stop, 1), history.moment().summary
        assert summary is not None
        inputs = network_inputs(
            summary.as_row()[None], np.array([eol_level]), *battery_inputs(battery)
        )
        yield inputs[0], log_rul_ratio(left + 1 - rows[taken - 1][0], summary.age)


def _chemistry(rng: Generator, gentle: bool, in_field: bool) -> Chemistry | None:
    """In the field LFP is nearly always a long-lived bank. A laboratory wears out anything."""
    if rng.random() < MADE_UP.unstated_chemistry_share:
        return None
    lfp_share = (0.8 if gentle else 0.06) if in_field else 0.5
    return "lfp" if rng.random() < lfp_share else "nmc"


def _record(rng: Generator, length: float, in_field: bool) -> tuple[Floats, Floats, Floats]:
    """Cycles, errors and stated sds. Nothing in them may depend on the life, or it would leak."""
    cycles = np.arange(0, length, _log_uniform(rng, 1, 40) if in_field else 1.0)
    sd = _log_uniform(rng, 0.002, 0.04) if in_field else _log_uniform(rng, 5e-5, 0.005)
    period = _log_uniform(rng, 4, 300)
    turns = np.arange(0, length + period, period)
    drift = np.interp(cycles, turns, rng.normal(size=turns.size))
    drift *= _log_uniform(rng, 0.1, 1 if in_field else 2)
    stated = sd if in_field and rng.random() < 0.6 else 0.0
    return cycles, sd * (rng.normal(size=cycles.size) + drift), np.full(cycles.size, stated)


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()
