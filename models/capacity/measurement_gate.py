"""Which readings enter the capacity, and which of those the trend may see."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec import Struct, field

from models.battery import Battery
from models.capacity.conditions import Condition, Conditions
from models.capacity.count_gate import CountGate, Verdict
from models.capacity.fusion import CapacityMeasurement, Fusion, pooled_ah
from models.capacity.reasons import Shortfall
from models.capacity.report import CapacitySource
from models.capacity.trace import Trace
from models.observation import Observation

# All are relative standard deviations.
_WEAKEST = 0.15
_WEAKEST_ON_A_PLATEAU = 0.1
_WEAKEST_FOR_TREND = 0.06
_EXACT = 0.02
_USUAL_FOR_COUNT = 0.012
_USUAL_FOR_PARTIAL = 0.03

_COUNT_RULES_CYCLES = 10.0


@dataclass(frozen=True)
class GatedMeasurement:
    source: CapacitySource | None = None
    observation: Observation | None = None
    shortfall: Shortfall | None = None
    """Why there is no source."""
    off_usual_sd: float = 0.0
    """What the capacity under today's conditions adds to the doubt."""


class MeasurementGate(Struct):
    fusion: Fusion = field(default_factory=Fusion)
    conditions: Conditions = field(default_factory=Conditions)
    screen: CountGate = field(default_factory=CountGate)
    counted_cycle: float | None = None
    """When a count last entered the trend."""

    def take_count(
        self, readings: Sequence[CapacityMeasurement], leg: Trace, cycle: float, battery: Battery
    ) -> GatedMeasurement:
        """A discharge from full to empty. The count comes first in `readings`."""
        counted = readings[0]
        condition = self._condition(leg, battery)
        factor, sd = self.conditions.correction(condition)
        usual = sd <= _USUAL_FOR_COUNT
        if self.screen.is_overcharged(float(leg.voltage_v[0]), battery):
            return GatedMeasurement(shortfall="overcharged")
        readings = [each.scaled(factor, sd) for each in readings]
        verdict = self._judge(readings[0], battery, usual)
        if self.conditions.have_moved(usual, float(leg.elapsed_s[-1])):
            self.fusion.forget()
        if verdict == "cut_short":
            return GatedMeasurement(shortfall="cut_short" if usual else "conditions")
        if verdict == "sound":
            self.conditions.learn(condition, counted.capacity_ah, cycle)
        if readings[0].sd <= _EXACT:
            self.fusion.forget()  # Regeneration moves capacity faster than an average can follow.
        taken = self.fusion.add(readings)
        observation = None
        if usual and verdict == "sound":
            self.counted_cycle = cycle
            capacity_ah = pooled_ah(readings)
            noise_sd = math.hypot(counted.noise_sd, sd, self.conditions.seasonal_sd)
            observation = Observation(
                cycle=cycle, capacity_ah=capacity_ah, sd_ah=noise_sd * capacity_ah
            )
        if not taken:
            return GatedMeasurement(observation=observation, shortfall="outlier")
        fused_ah = self.fusion.capacity_ah or counted.capacity_ah
        off_usual_sd = 0.0 if usual else abs(1 - counted.capacity_ah / fused_ah) / 2
        return GatedMeasurement(taken.source, observation, off_usual_sd=off_usual_sd)

    def take_partial(
        self,
        readings: Sequence[CapacityMeasurement],
        leg: Trace | None,
        cycle: float,
        battery: Battery,
    ) -> GatedMeasurement:
        """Anything less; `leg` is the discharge, if there was one."""
        weakest = _WEAKEST_ON_A_PLATEAU if battery.profile.has_plateau else _WEAKEST
        readings = sorted((each for each in readings if each.sd <= weakest), key=lambda r: r.sd)
        if not readings:
            return GatedMeasurement(shortfall="shallow")
        trend = True
        if leg:
            factor, sd = self.conditions.correction(self._condition(leg, battery))
            trend = sd <= _USUAL_FOR_PARTIAL
            self.conditions.have_moved(trend, float(leg.elapsed_s[-1]))
            # Cold and load cut short only a discharge that ends under load at empty.
            readings = [each.scaled(factor if leg.ends_empty else 1.0, sd) for each in readings]
            if leg.ends_empty:
                verdict = self._judge(readings[0], battery, trend)
                if verdict == "cut_short":
                    return GatedMeasurement(shortfall="cut_short" if trend else "conditions")
                trend &= verdict == "sound"
        taken = self.fusion.add(readings)
        best = readings[0]
        trend &= best.sd <= max(_WEAKEST_FOR_TREND, 1.5 * math.sqrt(self.fusion.variance))
        # Among full counts, a partial reading's bias would pass for a dip or a gain.
        trend &= self.counted_cycle is None or cycle - self.counted_cycle >= _COUNT_RULES_CYCLES
        capacity_ah = pooled_ah(readings)
        observation = (
            Observation(cycle=cycle, capacity_ah=capacity_ah, sd_ah=best.sd * capacity_ah)
            if trend
            else None
        )
        if not taken:
            return GatedMeasurement(observation=observation, shortfall="outlier")
        return GatedMeasurement(taken.source, observation)

    def _condition(self, leg: Trace, battery: Battery) -> Condition:
        condition = Condition(leg.mean_load_a() / battery.rated_ah, leg.coldest_c())
        self.conditions.note(condition)
        return condition

    def _judge(self, reading: CapacityMeasurement, battery: Battery, usual: bool) -> Verdict:
        spread = math.hypot(math.sqrt(self.fusion.variance), reading.sd)
        lowest_ah = (self.fusion.capacity_ah or 0.0) * math.exp(-2 * spread)
        return self.screen.judge(reading.capacity_ah, lowest_ah, battery.rated_ah, usual)
