"""Cleans capacity estimates of outliers, steps and regeneration, and raises their alarms.

Inside, an estimate's `cycle` is its progress, which also counts idle time. So a standby bank has a
trend, and what a battery loses in storage is neither a step nor a knee.
"""

from typing import NamedTuple

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from models.battery import Battery
from models.degradation.end_of_life import EndOfLifeDetector
from models.degradation.knee import KneeDetector
from models.degradation.outliers import GATE, OutlierGate
from models.degradation.regeneration import RegenerationDetector
from models.degradation.trend import Trend, progress_of
from models.finding import Finding
from models.observation import Observation
from models.state import State
from models.units import DAY_S


class DegradationParameters(Struct, frozen=True, kw_only=True):
    step_alarm_count: int = 10
    """Estimates after which `capacity_step` ends."""
    lasting_gain_count: int = 6
    """Estimates after which a large gain proves to be a step."""
    established_cycles: float = 8.0
    """A lone estimate with a stated error stands for the battery's capacity once it is this old."""


_DEGRADATION = DegradationParameters()
_PLAUSIBLE_RATINGS = (1e-6, 1e6)


class CleanEstimate(NamedTuple):
    observation: Observation
    regained_ah: float
    """The part of its capacity that is regeneration, and will pass."""


class CapacityStep(Struct, frozen=True):
    """A lasting jump, which comes before the estimates that follow it."""

    step_ah: float
    history_holds: bool
    """False when the few estimates before it were the odd ones, and should be forgotten."""


class Recalibration(Struct, frozen=True):
    """Every earlier estimate is now thought to have been off by one factor."""

    ratio: float


class Cleaned(Struct, frozen=True):
    events: list[CleanEstimate | CapacityStep | Recalibration]
    findings: list[Finding]


class DegradationState(Struct, gc=False):
    trend: Trend
    gate: OutlierGate = field(default_factory=OutlierGate)
    knee: KneeDetector = field(default_factory=KneeDetector)
    end_of_life: EndOfLifeDetector = field(default_factory=EndOfLifeDetector)
    cycle: float = 0.0
    """The present, which use without an estimate also advances."""
    seen_cycle: float = 0.0
    """Of the last estimate that was offered."""
    seen_time_s: float | None = None
    idle_cycles: float = 0.0
    """Progress less cycles, at that estimate."""
    waiting: list[tuple[float, float]] = field(default_factory=list)
    """The progress and the cycle of each estimate since the last that was accepted."""
    accepted_cycle: float = 0.0
    first_progress: float = 0.0
    """Where the present trend began."""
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
        observation = self._on_its_progress(observation)
        least, most = _PLAUSIBLE_RATINGS
        if not least < observation.capacity_ah / self._battery.rated_ah < most:
            state.interrupted = True
            state.waiting.pop()
            return cleaned
        if observation.recalibrated != 1.0 and state.trend.count:
            self._rescale(observation.recalibrated, cleaned)
        # The return from a dip, or from discharges that said nothing, is not regeneration.
        could_start = self.regeneration.could_start(observation, state.trend)
        may_rise = could_start and not state.interrupted
        verdict = state.gate.judge(observation, state.trend, self.regeneration.passing_ah, may_rise)
        state.trend.learn_noise(observation)
        state.interrupted = not verdict.accepted
        if verdict.step_ah:
            is_news = self._is_established(verdict.accepted[0])
            self._start_again(verdict.step_ah, cleaned, is_news)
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
        del state.waiting[: -GATE.run_for_step if state.gate.held else None]
        return cleaned

    def save(self) -> State:
        return {"state": msgspec.to_builtins(self.state), "regeneration": self.regeneration.save()}

    def restore(self, state: State) -> None:
        self.state = msgspec.convert(state["state"], DegradationState)
        self.regeneration.restore(state["regeneration"])

    def _on_its_progress(self, observation: Observation) -> Observation:
        state, time_s = self.state, observation.time_s
        cycle = float(observation.cycle)
        if time_s is not None and state.seen_time_s is not None:
            cycles, days = max(cycle - state.seen_cycle, 0.0), (time_s - state.seen_time_s) / DAY_S
            state.idle_cycles += progress_of(cycles, days) - cycles
        state.cycle = state.seen_cycle = cycle
        state.seen_time_s = time_s
        state.waiting.append((cycle + state.idle_cycles, cycle))
        # NumPy's floats are slow one at a time, and cannot be saved.
        return replace(
            observation,
            cycle=cycle + state.idle_cycles,
            capacity_ah=float(observation.capacity_ah),
            sd_ah=observation.sd_ah and float(observation.sd_ah),
        )

    def _on_its_cycle(self, observation: Observation) -> Observation:
        state = self.state
        state.accepted_cycle = dict(state.waiting).get(observation.cycle, state.seen_cycle)
        return replace(observation, cycle=state.accepted_cycle)

    def _rescale(self, ratio: float, cleaned: Cleaned) -> None:
        """The scale has changed and the battery has not, so nothing is announced."""
        state = self.state
        state.trend.rescale(ratio)
        state.knee.rescale(ratio)
        state.gate = OutlierGate()
        state.interrupted = True
        cleaned.findings.extend(self.regeneration.forget("The capacity has been recalibrated."))
        cleaned.events.append(Recalibration(ratio))

    def _is_established(self, first_after: Observation) -> bool:
        """Whether the level before a jump was the battery's, and not a first odd estimate."""
        trend = self.state.trend
        if trend.settled or first_after.stepped or self.state.step_ah is not None:
            return True
        is_stated = first_after.sd_ah is not None or trend.count > 1
        age = first_after.cycle - self.state.first_progress
        return is_stated and age >= _DEGRADATION.established_cycles

    def _accept(self, observation: Observation, cleaned: Cleaned) -> None:
        state = self.state
        self._promote_lasting_gain(observation.capacity_ah, cleaned)
        regained_ah, trend = self.regeneration.passing_ah, state.trend
        clear_ah = observation.capacity_ah - regained_ah
        cleaned.events.append(CleanEstimate(self._on_its_cycle(observation), regained_ah))
        sd_ah = trend.sd_of(observation)
        cleaned.findings.extend(state.knee.update(observation.cycle, clear_ah, sd_ah, trend))
        if not trend.count:
            state.first_progress = observation.cycle
        trend.add(observation, clear_ah)
        stepped = state.step_ah is not None
        state.end_of_life.update(observation, trend, self._battery, stepped)
        if stepped and trend.count >= _DEGRADATION.step_alarm_count:
            cleaned.findings.extend(self._end_step("The trend has settled at the new capacity."))

    def _promote_lasting_gain(self, capacity_ah: float, cleaned: Cleaned) -> None:
        """A large rise that does not fall away was a step all along."""
        episode = self.regeneration.episode
        if episode is None or episode.count != _DEGRADATION.lasting_gain_count:
            return
        least_ah = GATE.least_step * self.state.trend.size_ah
        kept_ah = capacity_ah - episode.before_ah
        has_lasted = kept_ah >= max(least_ah, GATE.lasting_share * episode.gain_ah)
        if episode.gain_ah >= least_ah and has_lasted:
            self._start_again(kept_ah, cleaned, history_holds=True)

    def _start_again(self, step_ah: float, cleaned: Cleaned, history_holds: bool) -> None:
        """Begin a new trend after a lasting jump."""
        state, old = self.state, self.state.trend
        why = "Capacity has jumped, so the trend starts again."
        cleaned.findings.extend(self.regeneration.forget(why) + state.knee.end(why))
        state.knee = KneeDetector()
        state.trend = Trend(
            old.rated_ah, noise_ah=old.noise_ah, last_raw=old.last_raw, changes_ah=old.changes_ah
        )
        cleaned.events.append(CapacityStep(step_ah, history_holds))
        # Rough estimates may show one jump in two parts.
        if not history_holds or (state.step_ah or 0.0) * step_ah > 0:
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
        limit_ah = GATE.least_step * old.size_ah
        cleaned.findings.append(Finding("capacity_step", True, message, step_ah, limit_ah, "Ah"))

    def _end_step(self, why: str) -> list[Finding]:
        step_ah, self.state.step_ah = self.state.step_ah, None
        if step_ah is None:
            return []
        return [Finding("capacity_step", False, why, step_ah, None, "Ah")]
