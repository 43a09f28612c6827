"""Cleans capacity estimates of outliers, steps and regeneration, and raises their alarms."""

from typing import NamedTuple

import msgspec
from msgspec import Struct, field

from models.battery import Battery
from models.degradation.end_of_life import EndOfLifeDetector
from models.degradation.knee import KneeDetector
from models.degradation.outliers import LASTING_SHARE, SMALLEST_STEP, OutlierGate
from models.degradation.regeneration import RegenerationDetector
from models.degradation.trend import Trend
from models.finding import Finding
from models.observation import Observation
from models.state import State

_STEP_ALARM_COUNT = 10
_LASTING_GAIN_COUNT = 6
_PLAUSIBLE_RATINGS = (1e-6, 1e6)


class CleanEstimate(NamedTuple):
    observation: Observation
    regained_ah: float
    """The part of its capacity that is regeneration, and will pass."""


class CapacityStep(NamedTuple):
    """A lasting jump, which comes before the estimates that follow it."""

    step_ah: float
    history_holds: bool
    """False when the few estimates before it were the odd ones, and should be forgotten."""


class Cleaned(NamedTuple):
    events: list[CleanEstimate | CapacityStep]
    findings: list[Finding]


class DegradationState(Struct):
    trend: Trend
    gate: OutlierGate = field(default_factory=OutlierGate, name="screen")
    knee: KneeDetector = field(default_factory=KneeDetector)
    end_of_life: EndOfLifeDetector = field(default_factory=EndOfLifeDetector, name="wear")
    cycle: float = 0.0
    """The present, which use without an estimate also advances."""
    seen_cycle: float = 0.0
    """Of the last estimate that was offered."""
    interrupted: bool = False
    """Whether a discharge since the last accepted estimate gave none, or a doubtful one."""
    step_ah: float | None = None
    """While `capacity_step` is on, its size."""


class DegradationTracker:
    """What it gives depends on neither the forecasting method nor the model."""

    def __init__(self, battery: Battery, seed: int) -> None:
        self._battery = battery
        self.regeneration = RegenerationDetector(seed)
        self.state = DegradationState(Trend(battery.rated_ah))

    def note_use(self, cycle: float) -> None:
        state = self.state
        state.interrupted |= state.cycle > state.seen_cycle + 0.01
        state.cycle = float(cycle)

    def observe(self, observation: Observation) -> Cleaned:
        state, cleaned = self.state, Cleaned([], [])
        # NumPy's floats are slow one at a time, and cannot be saved.
        cycle, capacity_ah, sd_ah = observation.cycle, observation.capacity_ah, observation.sd_ah
        observation = Observation(float(cycle), float(capacity_ah), sd_ah and float(sd_ah))
        state.cycle = state.seen_cycle = observation.cycle
        least, most = _PLAUSIBLE_RATINGS
        if not least < observation.capacity_ah / self._battery.rated_ah < most:
            state.interrupted = True
            return cleaned
        # The return from a dip, or from discharges that said nothing, is not regeneration.
        could_start = self.regeneration.could_start(state.trend)
        may_rise = could_start and not state.interrupted
        verdict = state.gate.judge(observation, state.trend, self.regeneration.passing_ah, may_rise)
        state.trend.learn_noise(observation)
        state.interrupted = not verdict.accepted
        if verdict.step_ah:
            self._start_again(verdict.step_ah, cleaned)
        for accepted in verdict.accepted:
            cleaned.findings.extend(
                self.regeneration.update(
                    accepted,
                    state.trend,
                    may_start=could_start and not verdict.step_ah,
                    may_announce=may_rise and not verdict.was_held,
                )
            )
            self._accept(accepted, cleaned)
        return cleaned

    def save(self) -> State:
        return {"memory": msgspec.to_builtins(self.state), "regeneration": self.regeneration.save()}

    def restore(self, state: State) -> None:
        self.state = msgspec.convert(state["memory"], DegradationState)
        self.regeneration.restore(state["regeneration"])

    def _accept(self, observation: Observation, cleaned: Cleaned) -> None:
        state = self.state
        self._promote_lasting_gain(observation.capacity_ah, cleaned)
        regained_ah, trend = self.regeneration.passing_ah, state.trend
        clear_ah = observation.capacity_ah - regained_ah
        cleaned.events.append(CleanEstimate(observation, regained_ah))
        sd_ah = trend.sd_of(observation)
        cleaned.findings.extend(state.knee.update(observation.cycle, clear_ah, sd_ah, trend))
        trend.add(observation, clear_ah)
        stepped = state.step_ah is not None
        state.end_of_life.update(observation.capacity_ah, trend, self._battery, stepped)
        if stepped and trend.count >= _STEP_ALARM_COUNT:
            cleaned.findings.extend(self._end_step("The trend has settled at the new capacity."))

    def _promote_lasting_gain(self, capacity_ah: float, cleaned: Cleaned) -> None:
        """A large rise that does not fall away was a step all along."""
        episode = self.regeneration.episode
        if episode is None or episode.count != _LASTING_GAIN_COUNT:
            return
        least_ah = SMALLEST_STEP * self.state.trend.size_ah
        kept_ah = capacity_ah - episode.before_ah
        if episode.gain_ah < least_ah or kept_ah < max(least_ah, LASTING_SHARE * episode.gain_ah):
            return
        self._start_again(kept_ah, cleaned)

    def _start_again(self, step_ah: float, cleaned: Cleaned) -> None:
        """Begin a new trend after a lasting jump."""
        state, old = self.state, self.state.trend
        why = "Capacity has jumped, so the trend starts again."
        cleaned.findings.extend(self.regeneration.forget(why) + state.knee.end(why))
        state.knee = KneeDetector()
        state.trend = Trend(
            old.rated_ah, noise_ah=old.noise_ah, last_raw=old.last_raw, changes_ah=old.changes_ah
        )
        cleaned.events.append(CapacityStep(step_ah, history_holds=old.settled))
        if not old.settled:
            return
        cleaned.findings.extend(self._end_step(why))
        state.step_ah = step_ah
        cause = "rose" if step_ah > 0 else "fell"
        advice = (
            "If a module was added, raise rated_ah and eol_ah to match."
            if step_ah > 0
            else "A cell or a module may have failed."
        )
        message = f"Capacity {cause} by {abs(step_ah):.3g} Ah and has stayed there. {advice}"
        limit_ah = SMALLEST_STEP * old.size_ah
        cleaned.findings.append(Finding("capacity_step", True, message, step_ah, limit_ah, "Ah"))

    def _end_step(self, why: str) -> list[Finding]:
        step_ah, self.state.step_ah = self.state.step_ah, None
        if step_ah is None:
            return []
        return [Finding("capacity_step", False, why, step_ah, None, "Ah")]
