"""Everything between a capacity estimate and the published forecast, whichever the method."""

import math

import msgspec
from msgspec import Struct, field

from models.battery import Battery
from models.bundle import Model
from models.degradation.end_of_life import LEARNING_COUNT
from models.degradation.tracker import CleanEstimate, DegradationTracker
from models.finding import Finding
from models.forecast.interface import (
    HORIZON_CYCLES,
    RUN_OUT,
    RUN_OUT_CODE,
    Forecast,
    ForecasterFactory,
    Outlook,
    Prognosis,
    Status,
    TwoClockForecaster,
)
from models.forecast.registry import forecaster_factory
from models.forecast.usage import Usage
from models.observation import Observation
from models.reason import Reason
from models.state import State

_BEYOND_DWELL_COUNT = 5

_NO_ESTIMATE = Reason("no_estimate", "There is no capacity estimate yet.")
_TOO_FEW = Reason(
    "too_few_estimates", f"A trend needs {LEARNING_COUNT} capacity estimates that agree."
)
_HELD_BACK = Reason(
    "estimate_held_back",
    "The last estimate is far off the trend: the forecast leaves it out until more agree.",
)
_TOO_SLOW = Reason(
    "fade_too_slow",
    f"Fade is too slow to place the end of life within {HORIZON_CYCLES:,.0f} cycles.",
)
_OPEN_ABOVE = Reason(
    "no_upper_bound", f"The upper bound is more than {HORIZON_CYCLES:,.0f} cycles away."
)


class _PredictorState(Struct):
    usage: Usage = field(default_factory=Usage)
    beyond_count: int | None = None
    """The trend's count when the forecast was last past the horizon."""


class RulPredictor:
    """Feeds the cleaned estimates to the method, and words its forecast as a prognosis."""

    def __init__(
        self, battery: Battery, model: Model, method: str | ForecasterFactory, seed: int
    ) -> None:
        factory = forecaster_factory(method) if isinstance(method, str) else method
        self._battery = battery
        self._new_forecaster = lambda: factory(battery, model, seed)
        self._forecaster = self._new_forecaster()
        self._tracker = DegradationTracker(battery, seed)
        self._state = _PredictorState()

    def note_use(self, time_s: float | None, cycle: float) -> None:
        """Call for every `health` message, before `observe`. A table may have no times."""
        self._tracker.note_use(cycle)
        if time_s is not None:
            self._state.usage.note(float(time_s), float(cycle))

    def observe(self, observation: Observation) -> list[Finding]:
        events, findings = self._tracker.observe(observation)
        for event in events:
            if isinstance(event, CleanEstimate):
                self._forecaster.update(event.observation, event.regained_ah)
                continue
            if not (event.history_holds and self._forecaster.shift(event.step_ah)):
                self._forecaster = self._new_forecaster()
            self._state.beyond_count = None
        return findings

    def prognosis(self) -> Prognosis:
        seen, usage = self._tracker.state, self._state.usage
        if seen.trend.count == 0:
            return Prognosis(status="learning", reason=_NO_ESTIMATE)
        forecast = self._forecast()
        status, reason = self._status(forecast)
        elapsed = max(seen.cycle - seen.trend.cycle, 0.0)
        median = None if status == "beyond_horizon" else _left(forecast.median, elapsed)
        low, high = _left(forecast.low, elapsed), _left(forecast.high, elapsed)
        if status == "ok" and elapsed > 0 and median == 0:
            reason = Reason(RUN_OUT_CODE, RUN_OUT)
        if reason is None and high is None:
            reason = _OPEN_ABOVE

        days: tuple[float | None, float | None, float | None] = (None, None, None)
        rate = usage.rate()
        if not isinstance(rate, Reason):
            days = rate.days(median, low, high)
        elif seen.end_of_life.worn_out and usage.days:
            days = (0.0, 0.0, 0.0)
        else:
            reason = reason or rate
        if seen.gate.holds_a_jump(seen.trend):
            reason = _with_held_back(reason)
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
            regenerating=self._tracker.regeneration.regenerating,
            trend_ah=seen.trend.level_ah,
        )

    def outlook(self) -> Outlook | None:
        """None for a method that knows only cycles, and until there is a forecast."""
        method = self._forecaster
        return method.outlook() if isinstance(method, TwoClockForecaster) else None

    def save(self) -> State:
        state = self._tracker.save() | {"forecaster": self._forecaster.save()}
        state["memory"] |= msgspec.to_builtins(self._state)
        return state

    def restore(self, state: State) -> None:
        self._tracker.restore(state)
        self._state = msgspec.convert(state["memory"], _PredictorState)
        self._forecaster.restore(state["forecaster"])

    def _forecast(self) -> Forecast:
        seen = self._tracker.state
        if seen.end_of_life.worn_out:
            return Forecast(median=0.0, low=0.0, high=0.0)
        forecast, regained_ah = self._forecaster.forecast(), self._tracker.regeneration.passing_ah
        return seen.end_of_life.hold_off(forecast, seen.trend, regained_ah, self._battery)

    def _status(self, forecast: Forecast) -> tuple[Status, Reason | None]:
        seen, state = self._tracker.state, self._state
        count = seen.trend.count
        if seen.end_of_life.worn_out:
            return "end_of_life", None
        if forecast.median is None or math.isnan(forecast.median):
            text = forecast.reason or "The method cannot forecast yet."
            return "learning", Reason("method_cannot_forecast", text)
        if count < LEARNING_COUNT and seen.step_ah is None:
            return "learning", _TOO_FEW
        if forecast.median > HORIZON_CYCLES:
            state.beyond_count = count
        if state.beyond_count is not None and count - state.beyond_count < _BEYOND_DWELL_COUNT:
            return "beyond_horizon", _TOO_SLOW
        return "ok", None


def _with_held_back(reason: Reason | None) -> Reason:
    """Reports act on a forecast that has run out, so that code is kept."""
    if reason is None:
        return _HELD_BACK
    code = RUN_OUT_CODE if reason.code == RUN_OUT_CODE else _HELD_BACK.code
    return Reason(code, f"{_HELD_BACK.text} {reason.text}")


def _left(cycles: float | None, elapsed: float) -> float | None:
    """Cycles from the present, of a figure that counts from the last accepted estimate."""
    if cycles is None or not cycles <= HORIZON_CYCLES:
        return None
    return max(float(cycles) - elapsed, 0.0)
