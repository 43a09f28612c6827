"""The networks that read the life left from a history's summary, for a cell of any fleet.

Both take the same inputs and give three quantiles of `log_rul_ratio`. One was taught on simulated
batteries alone, and the other on measured cells.
"""

import math
from typing import NamedTuple

import numpy as np

from models.battery import Battery
from models.errors import ModelError
from models.forecast.fleet.moment import FadeSummary
from models.forecast.fleet.spline import KNOTS
from models.forecast.interface import Interval
from models.kernels.jit import Floats, kernel

RATIO_FLOOR = 0.01
QUANTILES = (0.025, 0.5, 0.975)

_SLOPE_FROM_KNOTS = (0, 5, 7, 9)
INPUTS = (
    *(f"slope_{knot}" for knot in range(KNOTS.size - 1)),
    *(f"slope_since_{knot}" for knot in _SLOPE_FROM_KNOTS),
    *("margin_share", "lost_share", "whole_loss", "error", "scatter", "estimates"),
    *("seen_share", "unseen_share", "unseen_loss", "age", "is_rated", "rated_life", "plateau"),
)

_LEAST_MARGIN = 5e-4
_WIDEST_MARGIN = 0.5


def log_rul_ratio(left: float, age: float) -> float:
    return math.log(max(left, 0.0) / age + RATIO_FLOOR)


def rul_of(ratio: float, age: float) -> float:
    """The inverse of `log_rul_ratio`."""
    return max(math.exp(min(ratio, 50.0)) - RATIO_FLOOR, 0.0) * age


class NetworkQuestion(NamedTuple):
    inputs: Floats
    age: float
    stretch: float
    """Beyond the widest margin that was taught, fade is taken to go on at the same pace."""


class LifeNetwork:
    def __init__(self, content: bytes, name: str) -> None:
        from models.network import Network  # A battery in service never loads the interpreter.

        self._network = Network(content, name)
        if (self._network.inputs, self._network.outputs) != (len(INPUTS), len(QUANTILES)):
            raise ModelError(f"{name} is damaged: it is some other network")

    def cycles_left(self, question: NetworkQuestion) -> Interval:
        ratios = sorted(self._network(question.inputs).tolist())
        return Interval(*[question.stretch * rul_of(ratio, question.age) for ratio in ratios])


def network_question(summary: FadeSummary, battery: Battery, eol_level: float) -> NetworkQuestion:
    level = float(summary.levels[-1])
    stretch = max((level - eol_level) / _WIDEST_MARGIN, 1.0)
    taught_level = np.array([level - (level - eol_level) / stretch])
    inputs = network_inputs(summary.as_row()[None], taught_level, *battery_inputs(battery))
    return NetworkQuestion(inputs, summary.age, stretch)


def battery_inputs(battery: Battery) -> tuple[float, float]:
    """The rated cycles or 0; and 1 for a chemistry with a plateau, -1 for another, 0 for none."""
    plateau = 0.0 if battery.chemistry is None else 1.0 if battery.profile.has_plateau else -1.0
    return battery.rated_cycles or 0.0, plateau


@kernel
def network_inputs(rows: Floats, eol_levels: Floats, rated_cycles: float, plateau: float) -> Floats:
    """`INPUTS` for each `FadeSummary.as_row`.

    Fade is in shares of the whole way to the end of life, and time in shares of the history.
    """
    inputs = np.empty((eol_levels.size, len(INPUTS)))
    for row in range(eol_levels.size):
        levels, own = rows[row, : KNOTS.size], inputs[row]
        first_age, last_age, estimates, _, scatter, error = rows[row, KNOTS.size :]
        age, peak = last_age + 1.0, levels[0]
        for level in levels:
            peak = max(peak, level)
        margin = max(levels[-1] - eol_levels[row], _LEAST_MARGIN)
        whole, seen = peak - levels[-1] + margin, min((age - first_age) / age, 1.0)

        for k in range(KNOTS.size - 1):
            slope = (levels[k] - levels[k + 1]) / (KNOTS[k + 1] - KNOTS[k])
            own[k] = np.arcsinh(10 * slope / whole) / 2
        for place, k in enumerate(_SLOPE_FROM_KNOTS):
            slope = (levels[k] - levels[-1]) / (1 - KNOTS[k])
            own[KNOTS.size - 1 + place] = np.arcsinh(20 * slope / margin) / 2
        margin_share = np.log(margin / whole) / 2
        lost_share = np.log(1.01 - margin / whole) / 2 + 1
        whole_loss = 1.5 * np.log(min(max(whole, 0.015), 0.6) / 0.2)
        error = np.log((error + 1e-4) / whole) / 2 + 3
        scatter = np.log((scatter + 3e-4) / whole) / 2 + 2.5
        estimates = min(np.log(estimates), 3.0) - 2
        # A record that starts late has only the rating to tell it what was lost before.
        seen_share, unseen_share = np.log(seen) / 2, 2 * (1 - seen)
        unseen_loss = (1 - seen) * min(max((1 - levels[0]) / whole, -2.0), 4.0)
        is_rated = 1.0 if rated_cycles else 0.0
        rated_life = np.log(rated_cycles / age) / 2 if rated_cycles else 0.0
        fade = (margin_share, lost_share, whole_loss, error, scatter, estimates)
        past = (seen_share, unseen_share, unseen_loss, np.log(age / 300) / 2)
        rest = fade + past + (is_rated, rated_life, plateau)
        for place, value in enumerate(rest):
            own[len(INPUTS) - len(rest) + place] = value
    return inputs
