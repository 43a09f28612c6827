"""The network that reads the life left from an outline, for a battery of any fleet.

Like every part of kccpf-fleet it speaks of "reach": log(cycles left / age + REACH_FLOOR).
"""

import numpy as np

from models.battery import Battery, Chemistry
from models.errors import ModelError
from models.forecast.fleet.history import KNOTS, FadeSummary
from models.forecast.fleet.model import NETWORK
from models.kernels.jit import Floats, kernel
from models.network import Network

REACH_FLOOR = 0.01
LEAST_MARGIN = 5e-4
QUANTILES = (0.025, 0.5, 0.975)
INPUTS = 28

_WIDEST_MARGIN = 0.5
_SLOPE_FROM_KNOTS = (0, 5, 7, 9)


def age_of(outline: FadeSummary, initial_cycles: float) -> float:
    """Never 0, since it is the unit of time."""
    return max(outline.last_cycle + initial_cycles, 0.0) + 1.0


def to_reach(cycles_left: Floats | float, age: Floats | float) -> Floats:
    return np.log(np.maximum(cycles_left, 0.0) / age + REACH_FLOOR)


def from_reach(reach: Floats, age: float) -> Floats:
    return np.maximum(np.exp(reach) - REACH_FLOOR, 0.0) * age


class LifeNetwork:
    def __init__(self, content: bytes) -> None:
        self._network = Network(content, NETWORK)
        if (self._network.inputs, self._network.outputs) != (INPUTS, len(QUANTILES)):
            raise ModelError(f"{NETWORK} is damaged: it is some other network")

    def reach(self, outline: FadeSummary, battery: Battery, eol_level: float) -> Floats:
        """The low end, the median and the high end."""
        margin = outline.levels[-1] - eol_level
        # It was taught no wider margin, so fade is taken to go on at the pace that it finds.
        beyond = max(margin / _WIDEST_MARGIN, 1.0)
        taught_level = outline.levels[-1] - margin / beyond
        age = age_of(outline, battery.initial_cycles)
        rated_cycles = battery.rated_cycles or 0.0
        inputs = network_inputs(outline, taught_level, age, rated_cycles, battery.chemistry)
        return np.sort(self._network(inputs)) + np.log(beyond)


def network_inputs(
    outline: FadeSummary,
    eol_level: float,
    age: float,
    rated_cycles: float,
    chemistry: Chemistry | None,
) -> Floats:
    """`rated_cycles` is 0 where none is given. Of the chemistry, only whether it is LFP counts."""
    seen = min((outline.last_cycle - outline.first_cycle + 1.0) / age, 1.0)
    quality = (outline.error, outline.scatter, outline.estimates)
    lfp = {"lfp": 1.0, None: 0.0}.get(chemistry, -1.0)
    return _inputs(outline.levels, eol_level, quality, seen, age, rated_cycles, lfp)


@kernel
def _inputs(
    levels: Floats,
    eol_level: float,
    quality: tuple[float, float, float],
    seen: float,
    age: float,
    rated_cycles: float,
    lfp: float,
) -> Floats:
    """Fade is in shares of the whole way to the end of life, and time in shares of the history."""
    error, scatter, estimates = quality
    margin = max(levels[-1] - eol_level, LEAST_MARGIN)
    peak = levels[0]
    for level in levels:
        peak = max(peak, level)
    whole = peak - levels[-1] + margin

    inputs = np.empty(INPUTS)
    for k in range(KNOTS.size - 1):
        slope = (levels[k] - levels[k + 1]) / (KNOTS[k + 1] - KNOTS[k])
        inputs[k] = np.arcsinh(10 * slope / whole) / 2
    for i, k in enumerate(_SLOPE_FROM_KNOTS):
        slope = (levels[k] - levels[-1]) / (1 - KNOTS[k])
        inputs[11 + i] = np.arcsinh(20 * slope / margin) / 2
    inputs[15] = np.log(margin / whole) / 2
    inputs[16] = np.log(1.01 - margin / whole) / 2 + 1
    inputs[17] = 1.5 * np.log(min(max(whole, 0.015), 0.6) / 0.2)
    inputs[18] = np.log((error + 1e-4) / whole) / 2 + 3
    inputs[19] = np.log((scatter + 3e-4) / whole) / 2 + 2.5
    inputs[20] = min(np.log(estimates), 3.0) - 2
    # A record that starts late has only the rating to tell it what was lost before.
    inputs[21] = np.log(seen) / 2
    inputs[22] = 2 * (1 - seen)
    inputs[23] = (1 - seen) * min(max((1 - levels[0]) / whole, -2.0), 4.0)
    inputs[24] = np.log(age / 300) / 2
    inputs[25] = 1.0 if rated_cycles else 0.0
    inputs[26] = np.log(rated_cycles / age) / 2 if rated_cycles else 0.0
    inputs[27] = lfp
    return inputs
