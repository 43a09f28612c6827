"""The numbers that a BMS logs in place of a reading that it does not have."""

import math
from array import array
from collections.abc import Sequence

from firmware_bridge.sample import HIGHEST_CELL_V

_LOWEST_CELL_V = 0.5
_NEARLY_EMPTY_PCT = 10.0


def cell_extreme_v(values: Sequence[float]) -> Sequence[float]:
    """The lowest or highest cell, in V or mV. Marks such as 0, 255 and 65535 are neither."""
    return array("d", map(_cell_v, values))


def _cell_v(value: float) -> float:
    volts = value if value < HIGHEST_CELL_V else round(value / 1000, 9)
    return volts if _LOWEST_CELL_V < volts < HIGHEST_CELL_V else math.nan


class ChargeStates:
    """Takes a log's charge states block by block. 0 % is believed only after a low reading."""

    def __init__(self) -> None:
        self._last_pct = math.nan

    def __call__(self, values: Sequence[float]) -> Sequence[float]:
        checked = array("d", values)
        for row, pct in enumerate(values):
            if 0 < pct <= 100 or (pct == 0 and self._last_pct <= _NEARLY_EMPTY_PCT):
                self._last_pct = pct
            else:
                checked[row] = math.nan
        return checked
