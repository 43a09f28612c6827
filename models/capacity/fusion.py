"""Joins counts, networks and voltages into one capacity, and says what is new in it.

Two copies of `SocFilter` see the same points. The *steady* one lets capacity fade slowly, and gives
the published figure. The *probe* is split off from it with its size left open, so that it measures
the capacity from the later data alone, with all that is known of the sensor and the cell. Once the
probe is sure enough, its figure is an independent reading: the forecast gets it, the step gate
judges it, and a new probe is split off.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from msgspec import Struct, field

from models.battery import Battery
from models.capacity import states
from models.capacity.kernels import Curve, Steps
from models.capacity.measurement import CapacityMeasurement
from models.capacity.reasons import Shortfall
from models.capacity.report import CapacitySource
from models.capacity.soc_filter import CAPACITY, RATES, SENSOR, SocFilter
from models.capacity.step_gate import STEP_GATE, StepGate, StepVerdict
from models.capacity.trace import Vector


class FusionParameters(Struct, frozen=True):
    """Standard deviations are relative."""

    weakest_sd: float = 0.11
    """A less sure figure from voltages is not published. LFP's top half alone gives 9 %."""
    network_favour: float = 1.5
    """A network has met cells like this one, so its sd may be this many times the voltages'."""
    network_apart_sds: float = 3.0
    """A network this far from the probe, which would follow a real step, is not used."""
    network_memory: float = 0.9
    """What other sources have shown of the network's bias fades by this with each reading."""
    exact_sd: float = 0.02
    """A count this sure replaces the past, so that a regeneration shows at once."""
    jump_sd: float = 0.25
    """The probe's prior. It reaches a module added or lost in one or two readings."""
    probe_sd: float = 0.04
    probe_days: float = 4.0
    """A probe is read when it is that sure, and this many days add as much again."""
    longest_probe_days: float = 60.0
    """A probe that has seen too little by then is dropped."""
    least_probe_sd: float = 0.02
    """Season and duty move a reading by this much, which the filter's own sd leaves out."""
    news: float = 0.99
    """An episode is a new estimate if it shrinks the sd of either half of the capacity to this."""
    low_start: float = 0.75
    """Of the rating. A lower first count may be an aborted discharge, so the trend waits."""
    count_rules_cycles: float = 10.0
    """So near a count, another source's bias would look like a dip or a gain in the trend."""


FUSION = FusionParameters()


@dataclass(frozen=True)
class Outcome:
    """What became of an episode's best reading."""

    source: CapacitySource | None = None
    """Of a new estimate."""
    for_trend: CapacityMeasurement | None = None
    stepped: bool = False
    shortfall: Shortfall | None = None
    cause: str | None = None
    """How the conditions were unusual."""
    narx_ah: float | None = None
    measured_ah: float | None = None
    off_usual_sd: float = 0.0


class FusionState(Struct):
    capacity_ah: float | None = None
    """The last estimate. Without new evidence it stands, while its sd grows."""
    probe_days: float = 0.0
    used: bool = False
    """Charge has moved since the last estimate. A rest alone is no news."""
    counted_cycle: float | None = None
    gate: StepGate = field(default_factory=StepGate)


class Fusion:
    def __init__(
        self, steady: SocFilter, probe: SocFilter | None = None, state: FusionState | None = None
    ) -> None:
        self.steady, self.state = steady, state or FusionState()
        self.probe = probe or self._split(steady)
        self._before = steady.copy()
        """Without the last episode's voltages, so that they are not used twice."""

    def run(self, steps: Steps, curve: Curve, days: float) -> Vector:
        """Gives the path, as `SocFilter.run`."""
        self._before = self.steady.copy()
        self._before.age(steps)
        self.state.probe_days += days
        self.state.used |= bool((steps.counted_ah**2 > 4 * steps.idle_variance).any())
        self.probe.run(steps, curve)
        return self.steady.run(steps, curve)

    def skip(self, intervals: int) -> Vector:
        """In place of `run`, for points that are not to be read."""
        self.steady.lost = self.probe.lost = 1.0
        return np.full((intervals, 2), np.inf)

    def move_full(self, full_soc: float) -> float:
        """Gives the factor by which that changes the capacity."""
        before_ah = self.steady.capacity_ah
        self.steady.full_soc = self.probe.full_soc = self._before.full_soc = full_soc
        return self.steady.capacity_ah / before_ah

    def take_count(
        self, count: CapacityMeasurement, cycle: float, battery: Battery, *, usual: bool
    ) -> Outcome:
        """A discharge from full to empty, at the usual load and temperature or not."""
        state, before, last_ah = self.state, self._before, self.state.capacity_ah
        # No fault makes a battery deliver more than it holds.
        expected_ah = max(before.capacity_ah if last_ah else 0.0, count.capacity_ah)
        verdict = state.gate.judge(count, expected_ah, before.capacity_sd)
        if verdict == "outlier" or (verdict == "step" and not usual):
            return self.discard_episode("cut_short" if usual else "conditions")
        if not last_ah or verdict == "step" or count.sd <= FUSION.exact_sd:
            self.steady.set_capacity(count.capacity_ah, count.sd)
        else:
            self.steady.adopt(before, CAPACITY)
            self.steady.measure_capacity(count)
        self._restart_probe()

        is_low = count.capacity_ah < FUSION.low_start * battery.rated_ah
        repeated = abs((last_ah or 0.0) / count.capacity_ah - 1) < FUSION.exact_sd
        if not usual or (is_low and state.counted_cycle is None and not repeated):
            return self._publish("counted")
        state.counted_cycle = cycle
        return self._publish("counted", count, verdict)

    def take_partial(self, network: CapacityMeasurement | None, cycle: float) -> Outcome:
        """Anything less. The networks read the same voltages, so only one of the two is used."""
        if network and self._is_better_than_voltages(network):
            outcome = self._take_network(network)
        elif not self.state.used:
            outcome = Outcome()
        elif self.state.capacity_ah:
            outcome = self._take_voltages()
        else:
            outcome = self._take_first_voltages()
        counted = self.state.counted_cycle
        if counted is not None and cycle - counted < FUSION.count_rules_cycles:
            return replace(outcome, for_trend=None)
        return outcome

    def discard_episode(self, shortfall: Shortfall) -> Outcome:
        self.steady.adopt(self._before, CAPACITY)
        self._restart_probe()
        return Outcome(shortfall=shortfall)

    def _is_better_than_voltages(self, network: CapacityMeasurement) -> bool:
        """Under a duty that it was not taught, a network can be far off and not know it."""
        probe_ah, probe_sd = self.probe.capacity_ah, self.probe.capacity_sd
        apart = abs(math.log(network.capacity_ah / probe_ah)) / math.hypot(network.sd, probe_sd)
        is_surer = network.sd < FUSION.network_favour * min(probe_sd, FUSION.weakest_sd)
        return is_surer and apart < FUSION.network_apart_sds

    def _take_network(self, reading: CapacityMeasurement) -> Outcome:
        steady, before = self.steady, self._before
        verdict = self.state.gate.judge(reading, before.capacity_ah, before.capacity_sd)
        if verdict == "outlier" and self.state.capacity_ah:
            return self.discard_episode("outlier")
        # Kept without the capacity that went with it, the sensor's part would grow at each reading.
        steady.adopt(before, CAPACITY + SENSOR)
        if verdict != "expected":
            steady.set_capacity(reading.capacity_ah, FUSION.jump_sd)
        steady.widen(reading.noise_sd / 2)  # Its errors change slowly, so a long mean only lags.
        steady.mean[states.NETWORK_BIAS] *= FUSION.network_memory
        steady.measure_capacity(reading)
        self._restart_probe()
        return self._publish("narx", reading, verdict)

    def _take_voltages(self) -> Outcome:
        state, probe, sd = self.state, self.probe, self.probe.jump_sd
        wanted_sd = FUSION.probe_sd * (1 + state.probe_days / FUSION.probe_days)
        if sd <= min(wanted_sd, 2 / 3 * FUSION.jump_sd):
            return self._read_probe()
        if state.probe_days > FUSION.longest_probe_days:
            self._restart_probe()
        shrunk = min(self.steady.sd(rate) / self._before.sd(rate) for rate in RATES)
        in_doubt = (
            abs(math.log(self._probe_expected_ah() / probe.capacity_ah))
            > STEP_GATE.outlier_sds * sd
        )
        return self._publish("voltage") if shrunk <= FUSION.news and not in_doubt else Outcome()

    def _probe_expected_ah(self) -> float:
        """The capacity when the probe was split off, or the steady one if that has followed it."""
        probe_ah = self.probe.capacity_ah
        candidates = probe_ah * self.probe.jump, self.steady.capacity_ah
        return min(candidates, key=lambda ah: abs(math.log(ah / probe_ah)))

    def _read_probe(self) -> Outcome:
        probe, expected_ah = self.probe, self._probe_expected_ah()
        change = abs(math.log(probe.capacity_ah / expected_ah))
        if change > STEP_GATE.least_step and probe.log_likelihood < self.steady.log_likelihood:
            self._restart_probe()  # It has gone astray, and explains the voltages the worse for it.
            return Outcome()
        sd = math.hypot(probe.jump_sd, FUSION.least_probe_sd)
        reading = CapacityMeasurement("voltage", probe.capacity_ah, sd)
        verdict = self.state.gate.judge(reading, expected_ah, 0.0)
        if verdict == "outlier":
            self._restart_probe(probe)
            return Outcome(shortfall="outlier")
        if verdict == "step":
            self._promote_probe()
        else:
            # A change too small for a step, but too large for the fade, is followed the faster.
            self.steady.widen(math.sqrt(max(change**2 / 4 - sd**2, 0.0)))
        self._restart_probe()
        return self._publish("voltage", reading, verdict)

    def _take_first_voltages(self) -> Outcome:
        """The probe's wider prior is the better one if the rating proves to be far out."""
        probe = self.probe
        apart = abs(math.log(probe.capacity_ah / self.steady.capacity_ah))
        if probe.capacity_sd <= FUSION.weakest_sd and apart > probe.capacity_sd:
            self._promote_probe()
        elif max(self.steady.capacity_sd, self.steady.span_sd(probe.step_soc)) > FUSION.weakest_sd:
            return Outcome()  # LFP's prior is nearly as narrow, so its top must have been measured.
        self._restart_probe()
        first = CapacityMeasurement("voltage", self.steady.capacity_ah, self.steady.capacity_sd)
        return self._publish("voltage", first)

    def _publish(
        self,
        source: CapacitySource,
        for_trend: CapacityMeasurement | None = None,
        verdict: StepVerdict = "expected",
    ) -> Outcome:
        self.state.capacity_ah = self.steady.capacity_ah
        self.state.used = False
        return Outcome(source, for_trend, stepped=verdict == "step")

    def _promote_probe(self) -> None:
        self.steady = self.probe
        self.steady.clear_jump()

    def _restart_probe(self, parent: SocFilter | None = None) -> None:
        self.probe = self._split(parent or self.steady)
        self.state.probe_days = 0.0

    @staticmethod
    def _split(parent: SocFilter) -> SocFilter:
        probe = parent.copy()
        probe.widen(FUSION.jump_sd, as_jump=True)
        return probe
