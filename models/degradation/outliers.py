"""Tells an outlier from a lasting change, by holding a surprise back until more is known."""

import math

from msgspec import Struct, field

from models.degradation.trend import Trend
from models.observation import Observation
from models.stats import median


class GateParameters(Struct, frozen=True, kw_only=True):
    """Sizes are shares of the battery's size."""

    surprise_sds: float = 3.5
    least_surprise: float = 0.006
    large_surprise: float = 0.25
    large_surprise_sds: float = 2.0
    """A jump this large is held back sooner, or rough estimates would let an added module in."""
    unseen_fade_a_cycle: float = 2e-4
    """The gate opens by this much, and by half the trend's slope, for each cycle not measured."""
    unseen_fall: float = 0.5
    most_unseen_fall: float = 0.2
    """And downwards by this times the gap's share of the age: a first fall or a knee fits in it."""
    most_regeneration: float = 0.12
    least_step: float = 0.06
    step_sds: float = 2.5
    lasting_share: float = 0.8
    """Of a rise, what must remain for it to be a step."""
    run_for_change: int = 3
    run_for_step: int = 5
    """Longer than the few short cycles that a skipped charge causes."""
    slow_run_cycles: float = 8.0
    """A bank that is measured once a month cannot wait as long as a cell on a tester."""


GATE = GateParameters()


class GateVerdict(Struct, frozen=True):
    accepted: list[Observation]
    """Empty while the estimate is held; several when a held run turns out to be real."""
    step_ah: float = 0.0
    """The size of a lasting jump that comes before `accepted`."""
    was_held: bool = False


class OutlierGate(Struct):
    held: list[Observation] = field(default_factory=list)
    offsets_ah: list[float] = field(default_factory=list)

    def judge(
        self, observation: Observation, trend: Trend, regained_ah: float, may_rise: bool
    ) -> GateVerdict:
        """`regained_ah` is what may yet fall away; `may_rise` lets a regeneration through."""
        if trend.count == 0:
            return GateVerdict([observation])
        offset_ah = observation.capacity_ah - trend.expected_ah(observation.cycle)
        if observation.stepped and abs(offset_ah) >= GATE.least_step * trend.size_ah:
            self._clear()
            return GateVerdict([observation], offset_ah, was_held=True)
        gate_ah = _gate_ah(observation, trend)
        ceiling_ah = regained_ah + gate_ah
        if may_rise:
            ceiling_ah = max(ceiling_ah, GATE.most_regeneration * trend.size_ah)
        floor_ah = -gate_ah - (_unseen_fall_ah(observation, trend) if offset_ah < -gate_ah else 0.0)
        if floor_ah <= offset_ah <= ceiling_ah:
            self._clear()
            return GateVerdict([observation])
        if self.held and (offset_ah > 0) != (self.offsets_ah[-1] > 0):
            self._clear()
        self.held.append(observation)
        self.offsets_ah.append(offset_ah)
        return self._weigh_run(trend, gate_ah)

    def holds_a_jump(self, trend: Trend) -> bool:
        """Whether the last estimate is held back, and would be a step if it lasted."""
        return bool(self.held) and abs(self.offsets_ah[-1]) >= GATE.least_step * trend.size_ah

    def _weigh_run(self, trend: Trend, gate_ah: float) -> GateVerdict:
        offset_ah = median(self.offsets_ah)
        stated_ah = median([trend.own_error_ah(held) for held in self.held])
        least_step_ah = max(
            GATE.least_step * trend.size_ah,
            gate_ah,
            GATE.step_sds * math.hypot(stated_ah, trend.bias_ah),
        )
        # A knee also leaves the trend, but not all at once.
        is_step = min(abs(offset_ah), 1.5 * abs(self.offsets_ah[0])) >= least_step_ah
        # Nor has capacity jumped if it merely stayed put while the trend ran on unseen.
        moved_ah = median([held.capacity_ah for held in self.held]) - trend.level_ah
        is_step = is_step and abs(moved_ah) >= 0.5 * least_step_ah
        if len(self.held) < self._run_needed(trend, is_step):
            return GateVerdict([])
        # Nor is a rise that is already falling away.
        fallen_ah = self.held[0].capacity_ah - self.held[-1].capacity_ah
        falling_away = fallen_ah > (1.0 - GATE.lasting_share) * self.offsets_ah[0]
        if 0 < offset_ah < GATE.most_regeneration * trend.size_ah and falling_away:
            is_step = False
        agreeing = [
            held
            for held, own_ah in zip(self.held, self.offsets_ah, strict=True)
            if abs(own_ah - offset_ah) <= least_step_ah
        ]
        if 2 * len(agreeing) <= len(self.held):
            del self.held[0], self.offsets_ah[0]
            return GateVerdict([])
        self._clear()
        return GateVerdict(agreeing, offset_ah if is_step else 0.0, was_held=True)

    def _run_needed(self, trend: Trend, is_step: bool) -> int:
        if trend.count == 1:
            return 2
        sparse = self.held[-1].cycle - self.held[0].cycle >= GATE.slow_run_cycles
        return (
            GATE.run_for_step if is_step and trend.settled and not sparse else GATE.run_for_change
        )

    def _clear(self) -> None:
        self.held.clear()
        self.offsets_ah.clear()


def _gate_ah(observation: Observation, trend: Trend) -> float:
    """How far from the trend an estimate may lie without surprise."""
    sd_ah = math.sqrt(trend.sd_of(observation) ** 2 + max(trend.variance, 0.25 * trend.bias_ah**2))
    unseen_cycles = max(observation.cycle - trend.cycle - 1.0, 0.0)
    unseen_ah = unseen_cycles * (0.5 * abs(trend.slope) + GATE.unseen_fade_a_cycle * trend.size_ah)
    large_ah = max(GATE.large_surprise * trend.size_ah, GATE.large_surprise_sds * sd_ah)
    surprise_ah = min(GATE.surprise_sds * sd_ah, large_ah)
    return max(GATE.least_surprise * trend.size_ah, surprise_ah) + unseen_ah


def _unseen_fall_ah(observation: Observation, trend: Trend) -> float:
    last_cycle = trend.last_raw.cycle if trend.last_raw else trend.cycle
    unseen_share = max(observation.cycle - last_cycle - 1.0, 0.0) / max(observation.cycle, 1.0)
    return min(GATE.unseen_fall * unseen_share, GATE.most_unseen_fall) * trend.size_ah
