"""Everything between a capacity estimate and the published forecast, whichever the method."""

import math

import msgspec
from msgspec import Struct, field

from models.battery import Battery
from models.bundle import Model
from models.degradation.end_of_life import LEARNING_COUNT, EndOfLifeDetector
from models.degradation.knee import KneeDetector
from models.degradation.outliers import LASTING_SHARE, SMALLEST_STEP, OutlierGate
from models.degradation.regeneration import RegenerationDetector
from models.degradation.trend import Trend
from models.finding import Finding
from models.forecast.interface import (
    HORIZON_CYCLES,
    RUN_OUT,
    Forecast,
    ForecasterFactory,
    Prognosis,
    Status,
)
from models.forecast.registry import forecaster_factory
from models.forecast.usage import Usage
from models.observation import Observation
from models.state import State

_BEYOND_DWELL_COUNT = 5
_STEP_ALARM_COUNT = 10
_LASTING_GAIN_COUNT = 6
_PLAUSIBLE_RATINGS = (1e-6, 1e6)
_HELD_BACK = "The last estimate is far off the trend: the forecast leaves it out until more agree."


class _PredictorState(Struct):
    trend: Trend
    screen: OutlierGate = field(default_factory=OutlierGate)
    knee: KneeDetector = field(default_factory=KneeDetector)
    usage: Usage = field(default_factory=Usage)
    wear: EndOfLifeDetector = field(default_factory=EndOfLifeDetector)
    cycle: float = 0.0
    """The present, which use without an estimate also advances."""
    seen_cycle: float = 0.0
    """Of the last estimate that was offered."""
    interrupted: bool = False
    """Whether a discharge since the last accepted estimate gave none, or a doubtful one."""
    beyond_count: int | None = None
    """The trend's count when the forecast was last past the horizon."""
    step_ah: float | None = None
    """While `capacity_step` is on, its size."""


class RulPredictor:
    """Screens each estimate, raises the alarms that follow from it, and feeds the method.

    What the method is fed depends on neither the method nor the model.
    """

    def __init__(
        self, battery: Battery, model: Model, method: str | ForecasterFactory, seed: int
    ) -> None:
        factory = forecaster_factory(method) if isinstance(method, str) else method
        self._battery = battery
        self._new_forecaster = lambda: factory(battery, model, seed)
        self._forecaster = self._new_forecaster()
        self._regeneration = RegenerationDetector(seed)
        self._memory = _PredictorState(Trend(battery.rated_ah))

    def note_use(self, time_s: float | None, cycle: float) -> None:
        """Call for every `health` message, before `observe`. A table may have no times."""
        memory = self._memory
        memory.interrupted |= memory.cycle > memory.seen_cycle + 0.01
        memory.cycle = float(cycle)
        if time_s is not None:
            memory.usage.note(float(time_s), memory.cycle)

    def observe(self, observation: Observation) -> list[Finding]:
        memory = self._memory
        # NumPy's floats are slow one at a time, and cannot be saved.
        cycle, capacity_ah, sd_ah = observation.cycle, observation.capacity_ah, observation.sd_ah
        observation = Observation(float(cycle), float(capacity_ah), sd_ah and float(sd_ah))
        memory.cycle = memory.seen_cycle = observation.cycle
        least, most = _PLAUSIBLE_RATINGS
        if not least < observation.capacity_ah / self._battery.rated_ah < most:
            memory.interrupted = True
            return []
        # The return from a dip, or from discharges that said nothing, is not regeneration.
        could_start = self._regeneration.could_start(memory.trend)
        may_rise = could_start and not memory.interrupted
        regained_ah = self._regeneration.passing_ah
        verdict = memory.screen.judge(observation, memory.trend, regained_ah, may_rise)
        memory.trend.learn_noise(observation)
        memory.interrupted = not verdict.accepted
        findings = self._start_again(verdict.step_ah) if verdict.step_ah else []
        for accepted in verdict.accepted:
            findings += self._regeneration.update(
                accepted,
                memory.trend,
                may_start=could_start and not verdict.step_ah,
                may_announce=may_rise and not verdict.was_held,
            )
            findings += self._accept(accepted)
        return findings

    def prognosis(self) -> Prognosis:
        memory, trend = self._memory, self._memory.trend
        if trend.count == 0:
            return Prognosis(status="learning", reason="There is no capacity estimate yet.")
        forecast = self._forecast()
        status, reason = self._status(forecast)
        elapsed = max(memory.cycle - trend.cycle, 0.0)
        median = None if status == "beyond_horizon" else _left(forecast.median, elapsed)
        low, high = _left(forecast.low, elapsed), _left(forecast.high, elapsed)
        if status == "ok" and elapsed > 0 and median == 0:
            reason = RUN_OUT
        if reason is None and high is None:
            reason = f"The upper bound is more than {HORIZON_CYCLES:,.0f} cycles away."

        days: tuple[float | None, float | None, float | None] = (None, None, None)
        rate = memory.usage.rate()
        if not isinstance(rate, str):
            days = rate.days(median, low, high)
        elif memory.wear.worn_out and memory.usage.days:
            days = (0.0, 0.0, 0.0)
        else:
            reason = reason or rate
        if memory.screen.holds_a_jump(trend):
            reason = f"{_HELD_BACK} {reason or ''}".rstrip()
        return Prognosis(
            status=status,
            reason=reason,
            rul_cycles=median,
            rul_low_cycles=low,
            rul_high_cycles=high,
            rul_days=days[0],
            rul_low_days=days[1],
            rul_high_days=days[2],
            rul_basis=None if forecast.median is None else forecast.basis,
            regenerating=self._regeneration.regenerating,
            trend_ah=trend.level_ah,
        )

    def save(self) -> State:
        return {
            "memory": msgspec.to_builtins(self._memory),
            "regeneration": self._regeneration.save(),
            "forecaster": self._forecaster.save(),
        }

    def restore(self, state: State) -> None:
        self._memory = msgspec.convert(state["memory"], _PredictorState)
        self._regeneration.restore(state["regeneration"])
        self._forecaster.restore(state["forecaster"])

    def _accept(self, observation: Observation) -> list[Finding]:
        memory = self._memory
        findings = self._promote_lasting_gain(observation.capacity_ah)
        regained_ah, trend = self._regeneration.passing_ah, memory.trend
        clear_ah = observation.capacity_ah - regained_ah
        self._forecaster.update(observation, regained_ah)
        findings += memory.knee.update(observation.cycle, clear_ah, trend.sd_of(observation), trend)
        trend.add(observation, clear_ah)
        memory.wear.update(
            observation.capacity_ah, trend, self._battery, memory.step_ah is not None
        )
        if memory.step_ah is not None and trend.count >= _STEP_ALARM_COUNT:
            findings += self._end_step("The trend has settled at the new capacity.")
        return findings

    def _promote_lasting_gain(self, capacity_ah: float) -> list[Finding]:
        """A large rise that does not fall away was a step all along."""
        episode = self._regeneration.episode
        if episode is None or episode.count != _LASTING_GAIN_COUNT:
            return []
        least_ah = SMALLEST_STEP * self._memory.trend.size_ah
        kept_ah = capacity_ah - episode.before_ah
        if episode.gain_ah < least_ah or kept_ah < max(least_ah, LASTING_SHARE * episode.gain_ah):
            return []
        return self._start_again(kept_ah)

    def _start_again(self, step_ah: float) -> list[Finding]:
        """Begin a new trend after a lasting jump."""
        memory, old = self._memory, self._memory.trend
        why = "Capacity has jumped, so the trend starts again."
        findings = self._regeneration.forget(why) + memory.knee.end(why)
        memory.knee = KneeDetector()
        memory.trend = Trend(
            old.rated_ah, noise_ah=old.noise_ah, last_raw=old.last_raw, changes_ah=old.changes_ah
        )
        shift = getattr(self._forecaster, "shift", None)
        if shift is not None and old.settled:
            shift(step_ah)
        else:
            self._forecaster = self._new_forecaster()
        memory.beyond_count = None
        if not old.settled:
            # The first few estimates were the odd ones, and nothing has happened to the battery.
            return findings
        findings += self._end_step(why)
        memory.step_ah = step_ah
        cause = "rose" if step_ah > 0 else "fell"
        advice = (
            "If a module was added, raise rated_ah and eol_ah to match."
            if step_ah > 0
            else "A cell or a module may have failed."
        )
        message = f"Capacity {cause} by {abs(step_ah):.3g} Ah and has stayed there. {advice}"
        limit_ah = SMALLEST_STEP * old.size_ah
        return [*findings, Finding("capacity_step", True, message, step_ah, limit_ah, "Ah")]

    def _end_step(self, why: str) -> list[Finding]:
        step_ah, self._memory.step_ah = self._memory.step_ah, None
        if step_ah is None:
            return []
        return [Finding("capacity_step", False, why, step_ah, None, "Ah")]

    def _forecast(self) -> Forecast:
        wear, trend = self._memory.wear, self._memory.trend
        if wear.worn_out:
            return Forecast(median=0.0, low=0.0, high=0.0)
        regained_ah = self._regeneration.passing_ah
        return wear.hold_off(self._forecaster.forecast(), trend, regained_ah, self._battery)

    def _status(self, forecast: Forecast) -> tuple[Status, str | None]:
        memory, count = self._memory, self._memory.trend.count
        if memory.wear.worn_out:
            return "end_of_life", None
        if forecast.median is None or math.isnan(forecast.median):
            return "learning", forecast.reason or "The method cannot forecast yet."
        if count < LEARNING_COUNT and memory.step_ah is None:
            return "learning", f"A trend needs {LEARNING_COUNT} capacity estimates that agree."
        if forecast.median > HORIZON_CYCLES:
            memory.beyond_count = count
        if memory.beyond_count is not None and count - memory.beyond_count < _BEYOND_DWELL_COUNT:
            return "beyond_horizon", (
                f"Fade is too slow to place the end of life within {HORIZON_CYCLES:,.0f} cycles."
            )
        return "ok", None


def _left(cycles: float | None, elapsed: float) -> float | None:
    """Cycles from the present, of a figure that counts from the last accepted estimate."""
    if cycles is None or not cycles <= HORIZON_CYCLES:
        return None
    return max(float(cycles) - elapsed, 0.0)
