"""Joins counts, networks and voltages into one capacity, and says what is new in it.

Two copies of `SocFilter` see the same points. The *steady* one lets capacity fade slowly, and gives
the published figure. The *probe* is split off from it with its size left open, so that it measures
the capacity from the later data alone, with all that is known of the sensor and the cell. Once the
probe is sure enough, its figure is an independent reading: the forecast gets it, the step gate
judges it, and a new probe is split off.
"""

import math
from dataclasses import dataclass

from msgspec import Struct, field

from models.capacity.kernels import Curve, Steps
from models.capacity.measurement import CapacityMeasurement
from models.capacity.reasons import Shortfall
from models.capacity.report import CapacitySource
from models.capacity.soc_filter import CAPACITY, SocFilter
from models.capacity.step_gate import StepGate
from models.capacity.trace import Vector


class FusionParameters(Struct, frozen=True):
    """Standard deviations are relative."""

    weakest_sd: float = 0.11
    """A less sure figure is not published."""
    weakest_network_sd: float = 0.15
    network_favour: float = 1.5
    """A network has met cells like this one, so its sd is the more trustworthy of the two."""
    exact_sd: float = 0.02
    """A count this sure replaces the past, so that a regeneration shows at once."""
    jump_sd: float = 0.2
    """The probe's prior, which spans a module added or lost."""
    probe_sd: float = 0.04
    probe_days: float = 10.0
    """A probe is read when it is that sure, or has run this long."""
    longest_probe_days: float = 60.0
    least_llr: float = 0.0
    llr_from: float = 0.12
    least_probe_sd: float = 0.02
    """Season and duty move a reading by this much, which the filter's own sd leaves out."""
    news: float = 0.9
    """An episode is a new estimate if it shrinks the probe's sd, or the capacity's, to this."""
    low_start: float = 0.75
    """Of the rating. A lower first count may be an aborted discharge, so the trend waits."""
    count_rules_cycles: float = 10.0
    """So near a count, another source's bias would look like a dip or a gain in the trend."""


FUSION = FusionParameters()


@dataclass(frozen=True)
class Outcome:
    source: CapacitySource | None = None
    """Of a new estimate."""
    for_trend: CapacityMeasurement | None = None
    shortfall: Shortfall | None = None
    stepped: bool = False


class FusionState(Struct):
    capacity_ah: float | None = None
    """The last estimate. Without new evidence it stands, while its sd grows."""
    estimate_sd: float = 1.0
    probe_sd: float = 1.0
    """Its sd when it was last news."""
    probe_days: float = 0.0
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
        self._before.widen(
            math.sqrt(steps.fade_variance.sum(axis=0) @ (1, self.steady.top_share**2))
        )
        self.state.probe_days += days
        self.probe.run(steps, curve)
        return self.steady.run(steps, curve)

    def take_count(
        self, count: CapacityMeasurement, cycle: float, rated_ah: float, *, usual: bool
    ) -> Outcome:
        """A discharge from full to empty, at the usual load and temperature or not."""
        state, expected_ah, expected_sd = (
            self.state,
            self._before.capacity_ah,
            self._before.capacity_sd,
        )
        first = state.capacity_ah is None
        # No fault makes a battery deliver more than it holds.
        believed = first or count.capacity_ah > expected_ah
        verdict = "expected" if believed else state.gate.judge(count, expected_ah, expected_sd)
        if verdict == "outlier" or (verdict == "step" and not usual):
            self._undo_voltages()
            return Outcome(shortfall="cut_short" if usual else "conditions")
        if first or verdict == "step" or count.sd <= FUSION.exact_sd:
            self.steady.set_capacity(count.capacity_ah, count.sd)
        else:
            self._undo_voltages()
            self.steady.measure_capacity(count)
        last_ah = state.capacity_ah
        repeated = last_ah and abs(count.capacity_ah / last_ah - 1) < FUSION.exact_sd
        trusted = state.counted_cycle is not None or count.capacity_ah > FUSION.low_start * rated_ah
        trend = usual and (trusted or bool(repeated))
        if trend:
            state.counted_cycle = cycle
        if believed:
            state.gate.clear()
        self._restart_probe()
        return self._publish("counted", count if trend else None, stepped=verdict == "step")

    def take_partial(self, network: CapacityMeasurement | None, cycle: float) -> Outcome:
        """Anything less. The networks read the same voltages, so only one of the two is used."""
        counted = self.state.counted_cycle
        trend = counted is None or cycle - counted >= FUSION.count_rules_cycles
        if network and network.sd < min(
            FUSION.network_favour * self.probe.capacity_sd, FUSION.weakest_network_sd
        ):
            outcome = self._take_network(network)
        else:
            outcome = self._take_voltages()
        return outcome if trend else Outcome(outcome.source, None, outcome.shortfall)

    def discard_episode(self, shortfall: Shortfall) -> Outcome:
        self._undo_voltages()
        return Outcome(shortfall=shortfall)

    def raise_full(self, full_soc: float) -> None:
        self.steady.full_soc = self.probe.full_soc = self._before.full_soc = full_soc

    def _take_network(self, reading: CapacityMeasurement) -> Outcome:
        self._undo_voltages()
        verdict = self.state.gate.judge(reading, self._before.capacity_ah, self._before.capacity_sd)
        if verdict == "outlier" and self.state.capacity_ah is not None:
            return Outcome(shortfall="outlier")
        if verdict != "expected":
            self.steady.set_capacity(reading.capacity_ah, FUSION.jump_sd)
        self.steady.measure_capacity(reading)
        self._restart_probe()
        return self._publish("narx", reading, stepped=verdict == "step")

    def _take_voltages(self) -> Outcome:
        state, probe = self.state, self.probe
        if state.capacity_ah is None:
            return self._take_first_voltages()
        sd, before_sd = probe.jump_sd, state.probe_sd
        is_news = sd <= FUSION.news * min(before_sd, FUSION.jump_sd)
        is_calibration = self.steady.capacity_sd <= FUSION.news * state.estimate_sd
        if is_news:
            state.probe_sd = sd
        is_due = sd <= FUSION.probe_sd or (
            sd <= FUSION.weakest_sd and state.probe_days >= FUSION.probe_days
        )
        if not is_due:
            if state.probe_days > FUSION.longest_probe_days:
                self._restart_probe()
            in_doubt = state.gate.outlier_ah or abs(math.log(probe.jump)) > 3 * sd
            if (is_news or is_calibration) and not in_doubt:
                return self._publish("voltage", None)
            return Outcome()

        reading = CapacityMeasurement(
            "voltage", probe.capacity_ah, math.hypot(sd, FUSION.least_probe_sd)
        )
        jump = probe.jump
        if (
            probe.log_likelihood < self.steady.log_likelihood + FUSION.least_llr
            and abs(math.log(jump)) > FUSION.llr_from
        ):
            self._restart_probe()
            return Outcome()
        verdict = state.gate.judge(reading, reading.capacity_ah * jump, 0.0)
        if verdict == "outlier":
            self._restart_probe(probe)
            return Outcome(shortfall="outlier")
        if verdict == "step":
            self.steady = probe
            probe.clear_jump()
        else:
            # A change too small for a step, but too large for the fade, is followed the faster.
            self.steady.widen(math.sqrt(max(math.log(jump) ** 2 - 4 * reading.sd**2, 0.0)) / 2)
        self._restart_probe()
        return self._publish("voltage", reading, stepped=verdict == "step")

    def _take_first_voltages(self) -> Outcome:
        """The probe's wider prior is the better one if the rating proves to be far out."""
        probe = self.probe
        apart = abs(math.log(probe.capacity_ah / self.steady.capacity_ah))
        if probe.capacity_sd <= FUSION.weakest_sd and apart > probe.capacity_sd:
            self.steady = probe
            probe.clear_jump()
        elif self.steady.capacity_sd > FUSION.weakest_sd:
            return Outcome()
        self._restart_probe()
        first = CapacityMeasurement("voltage", self.steady.capacity_ah, self.steady.capacity_sd)
        return self._publish("voltage", first)

    def _publish(
        self, source: CapacitySource, reading: CapacityMeasurement | None, *, stepped: bool = False
    ) -> Outcome:
        self.state.capacity_ah = self.steady.capacity_ah
        self.state.estimate_sd = self.steady.capacity_sd
        return Outcome(source, reading, stepped=stepped)

    def _undo_voltages(self) -> None:
        """Put the capacity back to what it was before the episode."""
        self.steady.adopt(self._before, CAPACITY)
        self._restart_probe()

    def _restart_probe(self, parent: SocFilter | None = None) -> None:
        self.probe = self._split(parent or self.steady)
        self.state.probe_sd, self.state.probe_days = 1.0, 0.0

    @staticmethod
    def _split(parent: SocFilter) -> SocFilter:
        probe = parent.copy()
        probe.widen(FUSION.jump_sd, as_jump=True)
        return probe
