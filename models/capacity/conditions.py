"""Corrects a discharge to the battery's usual load and temperature, and says how surely.

    log(delivered / capacity) = a * sqrt(C-rate) + b * exp((25 - T) / 18) + c * T

with each term taken as its change from the usual. The three coefficients start at typical values,
and are learnt from one count to the next.
"""

import math
from statistics import median

from msgspec import Struct, field

from models.capacity.fusion import CYCLE_SD
from models.capacity.least_squares import RecursiveLeastSquares

_PRIOR = (-0.07, -0.04, 0.0)
_PRIOR_SD = (0.06, 0.03, 0.002)
_COLD_SCALE_C = 18.0
_SAME_C = 2.5
_VARIED_C = 4.0
_VARIED_DISCHARGES = 3
_SEASONAL_SD = 0.015
_SAME_LOAD = 0.08
_FORM_SD = 0.2
_COUNT_TO_COUNT_SD = 0.005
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
    varied: int = 0
    """Discharges far from the usual temperature. Until some are, small changes are ignored."""
    effects: RecursiveLeastSquares = field(
        default_factory=lambda: RecursiveLeastSquares.prior(_PRIOR, _PRIOR_SD)
    )
    last: _LastCount | None = None

    @property
    def seasonal_sd(self) -> float:
        """What correction leaves of the seasons, which the trend must not take for news."""
        return _SEASONAL_SD if self.varied >= _VARIED_DISCHARGES else 0.0

    def note(self, condition: Condition) -> None:
        if len(self.first) < _FIRST_DISCHARGES:
            self.first.append(condition)
        self.varied += abs(self._causes(condition)[2]) > _VARIED_C - _SAME_C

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
            changes = [new - old for new, old in zip(now, before, strict=True)]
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

    def _causes(self, condition: Condition) -> tuple[float, float, float]:
        if not self.first:
            return 0.0, 0.0, 0.0
        usual_rate = median(each.c_rate for each in self.first)
        c_rate = _towards(condition.c_rate, usual_rate, _SAME_LOAD * usual_rate)
        load = math.sqrt(c_rate) - math.sqrt(usual_rate)
        known_c = [each.temperature_c for each in self.first if each.temperature_c is not None]
        if condition.temperature_c is None or not known_c:
            return load, 0.0, 0.0
        usual_c = median(known_c)
        same_c = 0.0 if self.seasonal_sd else _SAME_C
        now_c = _towards(condition.temperature_c, usual_c, same_c)
        return load, _coldness(now_c) - _coldness(usual_c), now_c - usual_c


def _towards(value: float, usual: float, by: float) -> float:
    return min(max(usual, value - by), value + by)


def _coldness(temperature_c: float) -> float:
    return math.exp((25 - temperature_c) / _COLD_SCALE_C)
