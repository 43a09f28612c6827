"""The recent level, slope and scatter of capacity: what the next estimate is judged against."""

import math

import numpy as np
from msgspec import Struct, field

from models.kernels.jit import Floats, kernel
from models.observation import Observation

SETTLED_COUNT = 4
"""Estimates that a trend needs before a departure from it can raise an alarm."""

# For normal noise, from the mean of the smallest three quarters of the deviations.
_SD_OF_SCATTER = 1.943


class TrendParameters(Struct, frozen=True, kw_only=True):
    """Sizes are shares of the battery's size."""

    idle_cycles_a_day: float = 0.5
    """A battery ages while it rests, so a day counts as at least this much progress."""
    slope_memory: int = 25
    scatter_memory: int = 41
    """In estimates."""
    least_sd: float = 1e-4
    first_sd: float = 0.005
    """Assumed of an estimate until the scatter has been seen."""
    gain_sd: float = 0.005
    """The part of a stated error that is a current sensor's gain, the same in every count."""
    wander_sd: float = 0.005
    """How far true capacity may stray between two estimates."""
    coarsest_rounding: float = 0.015


_TREND = TrendParameters()


def progress_of(cycles: float, days: float) -> float:
    """The one axis along which a history is laid out: cycles, or time where there are few."""
    return max(cycles, _TREND.idle_cycles_a_day * days, 0.0)


class TrendLine(Struct, gc=False):
    """A weighted least-squares line, kept as running sums about its centre."""

    weight: float = 0.0
    cycle: float = 0.0
    level_ah: float = 0.0
    spread: float = 0.0
    moment: float = 0.0

    def add(self, cycle: float, level_ah: float, weight: float, keep: float = 1.0) -> None:
        """Take a point, after scaling the weight of all earlier ones by `keep`."""
        self.weight = keep * self.weight + weight
        away = cycle - self.cycle
        self.cycle += away * (weight / self.weight)
        self.level_ah += (level_ah - self.level_ah) * (weight / self.weight)
        self.spread = keep * self.spread + weight * away * (cycle - self.cycle)
        self.moment = keep * self.moment + weight * away * (level_ah - self.level_ah)

    def rescale(self, ratio: float) -> None:
        self.level_ah *= ratio
        self.moment *= ratio

    @property
    def slope(self) -> float:
        return self.moment / self.spread if self.spread > 0 else 0.0

    def at(self, cycle: float) -> float:
        return self.level_ah + self.slope * (cycle - self.cycle)


class Trend(Struct, gc=False):
    """A one-state Kalman filter on the level, which drifts along a forgetful line."""

    rated_ah: float
    count: int = 0
    cycle: float = 0.0
    level_ah: float = 0.0
    variance: float = 0.0
    peak_ah: float = 0.0
    line: TrendLine = field(default_factory=TrendLine)
    noise_ah: float = 0.0
    """The sd of one estimate, judged by how each differs from the last."""
    bias_ah: float = 0.0
    """The usual stated error of recent estimates, which averaging may not shrink."""
    repeats: int = 0
    least_drop_ah: float | None = None
    """With `repeats`, the signs of estimates that were rounded."""
    last_raw: Observation | None = None
    changes_ah: list[float] = field(default_factory=list)
    slope: float = 0.0
    """Ah a cycle: the line's, drawn towards zero as far as noise could explain it."""
    size_ah: float = 0.0
    """What thresholds are shares of. An added module can take a bank past its rating."""

    def __post_init__(self) -> None:
        self.size_ah = max(self.level_ah, self.rated_ah)

    @property
    def settled(self) -> bool:
        return self.count >= SETTLED_COUNT

    @property
    def wander_ah(self) -> float:
        """How far true capacity may stray between two estimates, as an sd."""
        return _TREND.wander_sd * self.size_ah

    def expected_ah(self, cycle: float) -> float:
        return max(self.level_ah + self.slope * (cycle - self.cycle), 0.0)

    def own_error_ah(self, observation: Observation) -> float:
        """The stated error, less what a current sensor's gain adds to every count alike."""
        sd_ah = observation.sd_ah
        return max(sd_ah - _TREND.gain_sd * self.size_ah, 0.0) if sd_ah else 0.0

    def sd_of(self, observation: Observation) -> float:
        noise_ah = self.noise_ah if self.changes_ah else _TREND.first_sd * self.size_ah
        return max(noise_ah, self.own_error_ah(observation), _TREND.least_sd * self.size_ah)

    def learn_noise(self, observation: Observation) -> None:
        """Take every estimate, outliers too: a sensor that has turned noisy must be learnt."""
        last, self.last_raw = self.last_raw, observation
        if last is None:
            return
        self._learn_rounding(last.capacity_ah - observation.capacity_ah)
        drift_ah = self.slope * (observation.cycle - last.cycle)
        self.changes_ah.append(observation.capacity_ah - last.capacity_ah - drift_ah)
        del self.changes_ah[: -_TREND.scatter_memory]
        count = len(self.changes_ah)
        if count < SETTLED_COUNT:
            self.noise_ah = _TREND.first_sd * self.size_ah
            return
        scatter = _calm_scatter(np.array(self.changes_ah))
        # A few points understate the scatter as often as not, which would raise false alarms.
        self.noise_ah = _SD_OF_SCATTER * scatter / math.sqrt(2.0) * (1.0 + 3.0 / count)
        if self.repeats >= SETTLED_COUNT and self.least_drop_ah:
            self.noise_ah = max(self.noise_ah, 0.4 * self.least_drop_ah)

    def rescale(self, ratio: float) -> None:
        self.line.rescale(ratio)
        self.level_ah *= ratio
        self.peak_ah *= ratio
        self.slope *= ratio
        self.size_ah = max(self.level_ah, self.rated_ah)
        self.last_raw = None

    def _learn_rounding(self, drop_ah: float) -> None:
        """Rounded estimates look free of noise, until they flicker by a whole digit."""
        self.repeats += drop_ah == 0
        if 0 < drop_ah < (self.least_drop_ah or _TREND.coarsest_rounding * self.size_ah):
            self.least_drop_ah = drop_ah

    def add(self, observation: Observation, capacity_ah: float) -> None:
        """Take an accepted estimate, whose `capacity_ah` is clear of regeneration."""
        noise = self.sd_of(observation) ** 2
        if self.count == 0:
            self.level_ah, self.variance = capacity_ah, noise
            self.bias_ah = self.own_error_ah(observation)
        else:
            expected_ah = self.expected_ah(observation.cycle)
            variance = self.variance + self.wander_ah**2 + (expected_ah - self.level_ah) ** 2
            gain = variance / (variance + noise)
            self.level_ah = expected_ah + gain * (capacity_ah - expected_ah)
            self.variance = gain * noise
            self.bias_ah += gain * (self.own_error_ah(observation) - self.bias_ah)
        weight = 1.0 / (noise + (0.2 * self.wander_ah) ** 2)
        self.line.add(observation.cycle, capacity_ah, weight, keep=1.0 - 1.0 / _TREND.slope_memory)
        self.cycle = observation.cycle
        self.peak_ah = max(self.peak_ah, self.level_ah)
        self.count += 1
        self.size_ah, slope = max(self.level_ah, self.rated_ah), self.line.slope
        evidence = slope**2 * self.line.spread
        self.slope = slope * evidence / (evidence + 4.0) if self.count > 2 else 0.0


@kernel
def _calm_scatter(values: Floats) -> float:
    """The mean of the smallest three quarters of the deviations from the median. It sorts `values`.

    Their median would jump about when capacities come in coarse steps.
    """
    count = values.size
    for i in range(1, count):
        value, place = values[i], i
        while place and values[place - 1] > value:
            values[place], place = values[place - 1], place - 1
        values[place] = value
    centre = 0.5 * (values[count // 2] + values[(count - 1) // 2])
    first, last = 0, count - 1
    while last - first >= 3 * count // 4:
        if centre - values[first] > values[last] - centre:
            first += 1
        else:
            last -= 1
    total = 0.0
    for i in range(first, last + 1):
        total += abs(values[i] - centre)
    return total / (last + 1 - first)
