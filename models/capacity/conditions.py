"""Corrects a discharge to the battery's usual load and temperature, and says how surely.

    log(delivered / capacity) = a sqrt(C-rate) + b exp((25 - T) / 18) + c T

with each term taken as its change from the usual. The three coefficients start at typical values,
and a Kalman filter learns them from one count to the next.
"""

import math

import numpy as np
from msgspec import Struct, field

from models.capacity.kalman import kalman_update
from models.capacity.parameters import FILTER
from models.capacity.trace import Vector
from models.stats import clamp, median
from models.units import DAY_S


class ConditionParameters(Struct, frozen=True):
    prior: tuple[float, float, float] = (-0.07, -0.04, 0.0)
    prior_sd: tuple[float, float, float] = (0.06, 0.03, 0.002)
    """Of a, b and c: the spread of makers' rate and temperature tables."""
    cold_scale_c: float = 18.0
    form_sd: float = 0.2
    """Of a correction, since the law above is only roughly right."""
    count_to_count_sd: float = 0.005
    same_load: float = 0.08
    same_c: float = 2.5
    """Smaller changes are the probe's place and the cell's own heat, until seasons have shown."""
    seasons_c: float = 4.0
    seasons_discharges: int = 3
    """So many discharges so far from the usual temperature show that the battery has seasons."""
    seasonal_sd: float = 0.015
    """What the correction leaves of them, which the trend must not take for news."""
    usual_sd: float = 0.012
    """A discharge whose correction is less sure than this stays out of the trend."""
    partial_sd: float = 0.035
    """Nor is anything less than a count read, once its correction is less sure than this."""
    first_discharges: int = 9
    """The usual conditions are the median of these, so they do not follow the seasons."""
    moved_discharges: int = 30
    moved_s: float = 365 * DAY_S
    """Other conditions become usual after so many discharges in a row, and a whole year."""


CONDITIONS = ConditionParameters()


class Condition(Struct, frozen=True):
    c_rate: float
    temperature_c: float | None


class _LastCount(Struct, frozen=True):
    condition: Condition
    log_ah: float
    cycle: float


class _Coefficients(Struct):
    mean: list[float] = field(default_factory=lambda: list(CONDITIONS.prior))
    covariance: list[list[float]] = field(
        default_factory=lambda: np.diag(np.square(CONDITIONS.prior_sd)).tolist()
    )


class UsualConditions(Struct):
    first: list[Condition] = []
    usual_discharges: int = 0
    unusual_discharges: int = 0
    """In a row, since `unusual_since_s`."""
    unusual_since_s: float = 0.0
    varied: int = 0
    """Discharges far from the usual temperature."""
    effects: _Coefficients = field(default_factory=_Coefficients)
    last: _LastCount | None = None

    @property
    def seasonal_sd(self) -> float:
        return CONDITIONS.seasonal_sd * (self.varied >= CONDITIONS.seasons_discharges)

    @property
    def usual(self) -> Condition:
        known_c = [each.temperature_c for each in self.first if each.temperature_c is not None]
        usual_c = median(known_c) if known_c else None
        return Condition(median(each.c_rate for each in self.first), usual_c)

    def correction(self, condition: Condition, elapsed_s: float) -> tuple[float, float]:
        """Note a discharge. Gives the factor from what it delivered to capacity, and its sd."""
        if len(self.first) < CONDITIONS.first_discharges:
            self.first.append(condition)
        row = self._regressors(condition)
        self.varied += bool(abs(row[2]) > CONDITIONS.seasons_c - CONDITIONS.same_c)
        effect = float(row @ self.effects.mean)
        variance = max(float(row @ self.effects.covariance @ row), 0.0)
        sd = math.hypot(math.sqrt(variance), CONDITIONS.form_sd * effect)
        self._tally(condition, sd <= CONDITIONS.usual_sd, elapsed_s)
        return math.exp(-clamp(effect, -1.0, 1.0)), sd

    def learn(self, condition: Condition, delivered_ah: float, cycle: float) -> None:
        last, self.last = self.last, _LastCount(condition, math.log(delivered_ah), cycle)
        if last is None:
            return
        row = self._regressors(condition) - self._regressors(last.condition)
        mean, covariance = np.array(self.effects.mean), np.array(self.effects.covariance)
        noise = CONDITIONS.count_to_count_sd**2 + FILTER.fade_sd_a_cycle**2 * (cycle - last.cycle)
        kalman_update(mean, covariance, row, self.last.log_ah - last.log_ah - row @ mean, noise)
        self.effects = _Coefficients(mean.tolist(), covariance.tolist())

    def _tally(self, condition: Condition, is_usual: bool, elapsed_s: float) -> None:
        if is_usual:
            self.usual_discharges += 1
            self.unusual_discharges, self.unusual_since_s = 0, elapsed_s
            return
        self.unusual_discharges += 1
        never_settled = self.usual_discharges <= CONDITIONS.first_discharges
        outlast = elapsed_s - self.unusual_since_s > CONDITIONS.moved_s
        if self.unusual_discharges >= CONDITIONS.moved_discharges and (never_settled or outlast):
            self.first, self.last = [condition], None
            self.usual_discharges, self.unusual_discharges = self.unusual_discharges, 0

    def _regressors(self, condition: Condition) -> Vector:
        usual = self.usual
        c_rate = _towards(condition.c_rate, usual.c_rate, CONDITIONS.same_load * usual.c_rate)
        load = math.sqrt(c_rate) - math.sqrt(usual.c_rate)
        if condition.temperature_c is None or usual.temperature_c is None:
            return np.array([load, 0.0, 0.0])
        same_c = 0.0 if self.seasonal_sd else CONDITIONS.same_c
        now_c = _towards(condition.temperature_c, usual.temperature_c, same_c)
        cold = _coldness(now_c) - _coldness(usual.temperature_c)
        return np.array([load, cold, now_c - usual.temperature_c])


def _towards(value: float, usual: float, by: float) -> float:
    return clamp(usual, value - by, value + by)


def _coldness(temperature_c: float) -> float:
    return math.exp((25 - temperature_c) / CONDITIONS.cold_scale_c)
