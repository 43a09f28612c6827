"""Corrects a discharge to the battery's usual load and temperature, and says how surely.

    log(delivered / capacity) = cold * change in exp((25 - T) / 18) + load * change in sqrt(C-rate)

The two coefficients start at typical values and are learnt from one count to the next.
"""

import math
from statistics import median

from msgspec import Struct, field

from models.capacity.coefficients import Coefficients
from models.capacity.evidence import CYCLE_SD

_PRIOR = (-0.04, -0.07)
_PRIOR_SD = (0.03, 0.06)
_COLD_SCALE_C = 18.0
_SAME_C = 2.5
_SAME_LOAD = 0.08
_FORM_SD = 0.2
_COUNT_TO_COUNT_SD = 0.008
_FIRST_DISCHARGES = 9
_MOVED_DISCHARGES = 30
_MOVED_S = 365 * 86400.0


class Condition(Struct, frozen=True):
    c_rate: float
    temperature_c: float | None


class _LastCount(Struct, frozen=True):
    condition: Condition
    log_ah: float
    cycle: float


class Conditions(Struct):
    first: list[Condition] = []
    """The usual conditions are the median of these, so they do not follow the seasons."""
    usual_discharges: int = 0
    unusual_discharges: int = 0
    """In a row, since `unusual_since_s`."""
    unusual_since_s: float = 0.0
    effects: Coefficients = field(default_factory=lambda: Coefficients.prior(_PRIOR, _PRIOR_SD))
    last: _LastCount | None = None

    def note(self, condition: Condition) -> None:
        if len(self.first) < _FIRST_DISCHARGES:
            self.first.append(condition)

    def correction(self, condition: Condition) -> tuple[float, float]:
        """The factor that turns what was delivered into capacity, and its relative sd."""
        causes = self._causes(condition)
        effect = self.effects.effect(causes)
        sd = math.hypot(math.sqrt(self.effects.variance(causes)), _FORM_SD * effect)
        return math.exp(-min(max(effect, -1.0), 1.0)), sd

    def learn(self, condition: Condition, delivered_ah: float, cycle: float) -> None:
        last, self.last = self.last, _LastCount(condition, math.log(delivered_ah), cycle)
        if last is None:
            return
        now, before = self._causes(condition), self._causes(last.condition)
        if now != before:
            noise = _COUNT_TO_COUNT_SD**2 + CYCLE_SD**2 * (cycle - last.cycle)
            changes = (now[0] - before[0], now[1] - before[1])
            self.effects.learn(changes, self.last.log_ah - last.log_ah, noise)

    def have_moved(self, usual: bool, elapsed_s: float) -> bool:
        """Tally a discharge. True when other conditions have lasted so long that they are usual."""
        if usual:
            self.usual_discharges += 1
            self.unusual_discharges, self.unusual_since_s = 0, elapsed_s
            return False
        self.unusual_discharges += 1
        never_settled = self.usual_discharges <= _FIRST_DISCHARGES
        outlast = elapsed_s - self.unusual_since_s > _MOVED_S
        if self.unusual_discharges < _MOVED_DISCHARGES or not (never_settled or outlast):
            return False
        self.first, self.last = [], None
        self.usual_discharges, self.unusual_discharges = self.unusual_discharges, 0
        return True

    def _causes(self, condition: Condition) -> tuple[float, float]:
        if not self.first:
            return 0.0, 0.0
        usual_rate = median(each.c_rate for each in self.first)
        c_rate = _towards(condition.c_rate, usual_rate, _SAME_LOAD * usual_rate)
        load = math.sqrt(c_rate) - math.sqrt(usual_rate)
        known_c = [each.temperature_c for each in self.first if each.temperature_c is not None]
        if condition.temperature_c is None or not known_c:
            return 0.0, load
        usual_c = median(known_c)
        return _coldness(_towards(condition.temperature_c, usual_c, _SAME_C)) - _coldness(
            usual_c
        ), load


def _towards(value: float, usual: float, by: float) -> float:
    return min(max(usual, value - by), value + by)


def _coldness(temperature_c: float) -> float:
    return math.exp((25 - temperature_c) / _COLD_SCALE_C)
