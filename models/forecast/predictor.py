"""Everything between a capacity estimate and the published forecast, whichever the method."""

import math
from operator import ge

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from models.battery import Battery
from models.bundle import Model
from models.degradation.end_of_life import LEARNING_COUNT
from models.degradation.outliers import GATE
from models.degradation.regeneration import REGENERATION
from models.degradation.tracker import CapacityStep, CleanEstimate, DegradationTracker
from models.finding import Finding
from models.forecast.interface import (
    HORIZON_CYCLES,
    HORIZON_DAYS,
    RUN_OUT_CODE,
    Forecast,
    ForecasterFactory,
    Interval,
    Outlook,
    Prognosis,
    Status,
    TwoClockForecaster,
)
from models.forecast.registry import forecaster_factory
from models.forecast.usage import Usage
from models.observation import ForecastInput, Observation
from models.reason import Reason
from models.state import State

_Figures = tuple[float | None, float | None, float | None]
"""The low end, the median and the high end."""


class PredictorParameters(Struct, frozen=True, kw_only=True):
    beyond_count: int = 5
    """Estimates for which `beyond_horizon` stays, so that the status does not flicker."""
    floor_spread: float = 3.0
    """Of the interval about the least cycles that can be left, as a factor each way."""


_PREDICTOR = PredictorParameters()

_NO_ESTIMATE = Reason("no_estimate", "There is no capacity estimate yet.")
_TOO_FEW = Reason(
    "too_few_estimates", f"A trend needs {LEARNING_COUNT} capacity estimates that agree."
)
_HELD_BACK = Reason(
    "estimate_held_back",
    "The last estimate is far off the trend: the forecast leaves it out until more agree.",
)
_RUN_OUT = Reason(
    RUN_OUT_CODE, "The forecast has run out since the last usable estimate. Measure the capacity."
)
_TOO_SLOW = Reason(
    "fade_too_slow",
    f"Fade is too slow to place the end of life within {HORIZON_CYCLES:,.0f} cycles and a century.",
)
_OPEN_ABOVE = Reason(
    "no_upper_bound",
    f"The upper bound is more than {HORIZON_CYCLES:,.0f} cycles or a century away.",
)


class _PredictorState(Struct, gc=False):
    usage: Usage = field(default_factory=Usage)
    beyond_count: int | None = None
    """The trend's count when the forecast was last past the horizon."""
    unmeasured: bool = False
    """Whether the last step brought no estimate."""


class RulPredictor:
    """Feeds the cleaned estimates to the method, and words its forecast as a prognosis."""

    def __init__(
        self, battery: Battery, model: Model, method: str | ForecasterFactory, seed: int
    ) -> None:
        factory = forecaster_factory(method) if isinstance(method, str) else method
        self._battery = battery
        self._new_forecaster = lambda: factory(battery, model, seed)
        self._forecaster = made = self._new_forecaster()
        self._two_clocks = made if isinstance(made, TwoClockForecaster) else None
        self._tracker = DegradationTracker(battery, seed)
        self._state = _PredictorState()

    def note_use(self, step: ForecastInput) -> None:
        """Call for every `health` message or row, before `observe`."""
        self._tracker.note_use(step.cycle)
        self._state.unmeasured = step.observation is None
        if step.time_s is not None:
            self._state.usage.note(float(step.time_s), float(step.cycle))
        if self._two_clocks:
            self._two_clocks.note_use(step)

    def update(self, step: ForecastInput) -> list[Finding]:
        self.note_use(step)
        return self.observe(step.observation) if step.observation else []

    def observe(self, observation: Observation) -> list[Finding]:
        self._state.unmeasured = False
        cleaned = self._tracker.observe(observation)
        for event in cleaned.events:
            if isinstance(event, CleanEstimate):
                self._forecaster.update(event.observation, event.regained_ah)
            elif isinstance(event, CapacityStep):
                self._state.beyond_count = None
                if not (event.history_holds and self._forecaster.shift(event.step_ah)):
                    self._start_again()
            elif self._two_clocks:
                self._two_clocks.rescale(event.ratio)
            elif abs(event.ratio - 1) >= GATE.least_step:
                self._start_again()
        return cleaned.findings

    def prognosis(self) -> Prognosis:
        """`beyond_horizon` outlasts only the forecasts that were asked for."""
        seen = self._tracker.state
        forecast = self._forecast()
        if seen.trend.count == 0 and forecast.days is None:
            return Prognosis(status="learning", reason=_NO_ESTIMATE)
        status, reason = self._status(forecast)
        elapsed = max(seen.cycle - seen.accepted_cycle, 0.0) if seen.trend.count else 0.0
        median = None if status == "beyond_horizon" else _left(forecast.median, elapsed)
        cycles = (_left(forecast.low, elapsed), median, _left(forecast.high, elapsed))
        days, why_no_days = self._days(forecast, cycles)
        is_spent = (days[1] if forecast.days else median) == 0
        if status == "ok" and is_spent and (elapsed > 0 or self._state.unmeasured):
            reason = _RUN_OUT
        if reason is None and (cycles[2] is None or (forecast.days and days[2] is None)):
            reason = _OPEN_ABOVE
        reason = reason or why_no_days
        if seen.gate.holds_a_jump(seen.trend):
            reason = _with_held_back(reason)
        share = forecast.calendar_share
        return Prognosis(
            status=status,
            reason=reason,
            rul_cycles=median,
            rul_low_cycles=cycles[0],
            rul_high_cycles=cycles[2],
            rul_days=days[1],
            rul_low_days=days[0],
            rul_high_days=days[2],
            calendar_share_pct=None if share is None else 100 * share,
            rul_basis=None if forecast.median is None else forecast.basis,
            regenerating=self._tracker.regeneration.regenerating,
            trend_ah=seen.trend.level_ah if seen.trend.count else None,
        )

    def outlook(self) -> Outlook | None:
        """None for a method that knows only cycles, and until there is a forecast."""
        return self._two_clocks.outlook() if self._two_clocks else None

    def save(self) -> State:
        return {
            "tracker": self._tracker.save(),
            "state": msgspec.to_builtins(self._state),
            "forecaster": self._forecaster.save(),
        }

    def restore(self, state: State) -> None:
        self._tracker.restore(state["tracker"])
        self._state = msgspec.convert(state["state"], _PredictorState)
        self._forecaster.restore(state["forecaster"])

    def _start_again(self) -> None:
        if self._two_clocks:
            self._two_clocks.forget_estimates()
        else:
            self._forecaster = self._new_forecaster()

    def _forecast(self) -> Forecast:
        seen = self._tracker.state
        if seen.end_of_life.worn_out:
            return Forecast(median=0.0, low=0.0, high=0.0)
        forecast = self._forecaster.forecast()
        if forecast.median is None or forecast.low is None or forecast.high is None:
            return forecast
        least, spread = self._least_cycles_left(), _PREDICTOR.floor_spread
        own = (forecast.low, forecast.median, forecast.high)
        floors = (least / spread, least, max(least * spread, 1.0))
        if all(map(ge, own, floors)):
            return forecast
        low, median, high = map(max, own, floors)
        days = forecast.days
        if days is not None:
            # Each cycle that is added takes a day, or less at a tester's pace.
            rate = self._state.usage.rate()
            pace = 1.0 if isinstance(rate, Reason) else max(rate.cycles_a_day, 1.0)
            waited = max(seen.cycle - seen.accepted_cycle, 0.0) + self._state.unmeasured
            days = Interval(*map(max, days, ((floor - waited) / pace for floor in floors)))
        return replace(forecast, low=low, median=median, high=high, days=days)

    def _least_cycles_left(self) -> float:
        """No end of life comes before capacity, regained part included, can fall that far.

        The methods see capacity less what it regained, so theirs may be there already.
        """
        seen, regained_ah = self._tracker.state, self._tracker.regeneration.passing_ah
        above_ah = max(seen.end_of_life.capacity_ah - self._battery.eol_ah, 0.0)
        fade = max(-seen.trend.slope, 0.0) + regained_ah / REGENERATION.passing_cycles
        least = min(above_ah / fade if fade else math.inf, 1.0) if above_ah else 0.0
        return max(least, min(above_ah, regained_ah) / fade) if regained_ah else least

    def _days(self, forecast: Forecast, cycles: _Figures) -> tuple[_Figures, Reason | None]:
        """The method's own days, or else its cycles at the recent rate of use."""
        if forecast.days is not None:
            low, median, high = (days if days <= HORIZON_DAYS else None for days in forecast.days)
            return (low, None if cycles[1] is None else median, high), None
        usage = self._state.usage
        if self._tracker.state.end_of_life.worn_out and usage.days:
            return (0.0, 0.0, 0.0), None
        rate = usage.rate()
        if isinstance(rate, Reason):
            return (None, None, None), rate
        return rate.days(*cycles), None

    def _status(self, forecast: Forecast) -> tuple[Status, Reason | None]:
        seen, state = self._tracker.state, self._state
        count = seen.trend.count
        if seen.end_of_life.worn_out:
            return "end_of_life", None
        if count == 0:
            return "learning", _NO_ESTIMATE
        if forecast.median is None or math.isnan(forecast.median):
            text = forecast.reason or "The method cannot forecast yet."
            return "learning", Reason("method_cannot_forecast", text)
        if count < LEARNING_COUNT and seen.step_ah is None:
            return "learning", _TOO_FEW
        if forecast.median > HORIZON_CYCLES or (
            forecast.days and forecast.days.median > HORIZON_DAYS
        ):
            state.beyond_count = count
        if state.beyond_count is not None and count - state.beyond_count < _PREDICTOR.beyond_count:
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
    return float(cycles) - elapsed if cycles > elapsed else 0.0
