"""Runs kccpf-fleet for one battery: when to step, and the forecast between steps.

A row costs only a few sums. The filter steps, and the forecast is worked out, when the record has
grown by a set share, so no time scale is special. In between, the forecast counts down.
"""

import math

import msgspec
import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.bundle import Model
from models.degradation.trend import progress_of
from models.forecast.fleet.ensemble import Estimate, Opinions, blend
from models.forecast.fleet.history import BatteryHistory
from models.forecast.fleet.life_network import log_rul_ratio, rul_of
from models.forecast.fleet.moment import BatteryMoment, FadeSummary
from models.forecast.fleet.outlook import ParticleOutlook
from models.forecast.fleet.panel import OpinionPanel, open_model
from models.forecast.fleet.particle_filter import FilterParameters
from models.forecast.fleet.projection import FutureUse
from models.forecast.interface import (
    HORIZON_CYCLES,
    HORIZON_DAYS,
    Forecast,
    Interval,
    Outlook,
    TwoClockForecaster,
)
from models.observation import ForecastInput, Observation
from models.state import State
from models.stats import clamp
from models.units import YEAR_DAYS


class StepParameters(Struct, frozen=True, kw_only=True):
    growth: float = 0.03
    """The filter steps when the record has grown by this share."""
    share_of_rul: float = 0.15
    least_growth: float = 0.005
    """Near the end it steps sooner: when this share of the life left has passed."""
    longest_days: float = 14.0
    """And a battery with dates is never left for longer."""
    memory: float = 0.015
    memory_sd: float = 0.05
    """A date that jumps about is not believed, so earlier forecasts keep a say for this share of
    the age. It grows by the cube of an estimate's error over `memory_sd`, up to 0.8."""
    furthest_pull: float = 1.0
    unmeasured_days: float = 90.0
    """A battery this old is given the prior's date, even if it has never been measured."""
    visible_fade: float = 0.01
    visible_errors: float = 12.0
    least_estimates: int = 6
    """Its own fade shows when it is this large, as a level and in errors of the mean."""


_STEP = StepParameters()


class _LastStep(Struct):
    """The forecast, and the record's days and cycles when it was made."""

    at_days: float
    at_cycles: float
    estimates: int
    mean_use_days: Interval
    """As if every day were like the past year's mean; `days` allows for the seasons."""
    days: Interval
    cycles: Interval
    calendar_share: float
    fade_shows: bool
    size_ah: float
    future: FutureUse


class FleetKccpf(TwoClockForecaster):
    parameters = FilterParameters()

    def __init__(self, battery: Battery, model: Model, seed: int) -> None:
        self._battery, self._opened = battery, open_model(model)
        self._panel = OpinionPanel(battery, self._opened, seed, self.parameters)
        self._history = BatteryHistory(battery, self._panel.stress)
        self._last: _LastStep | None = None

    def note_use(self, step: ForecastInput) -> None:
        self._history.note_use(step)
        if step.observation is not None:
            return
        use = self._history.use
        if self._last or (use.dated and use.days_before + use.now.days >= _STEP.unmeasured_days):
            self._step_if_due()

    def update(self, observation: Observation, regained_ah: float) -> None:
        self._history.add(observation, regained_ah)
        self._step_if_due()

    def shift(self, step_ah: float) -> bool:
        self._history.shift(step_ah)
        self._last = None
        return True

    def rescale(self, ratio: float) -> None:
        self._history.rescale(ratio)

    def forget_estimates(self) -> None:
        self._history.forget_estimates()
        self._last = None

    def forecast(self) -> Forecast:
        last, history = self._last, self._history
        if last is None:
            return Forecast(reason="There is no capacity estimate yet.")
        used = (history.last_cycles if len(history) else history.use.now.cycles) - last.at_cycles
        low, median, high = _left(last.cycles, used, HORIZON_CYCLES)
        days = None
        if history.use.dated:
            passed = history.use.now.days - last.at_days
            days = Interval(*_left(last.days, passed, HORIZON_DAYS))
        return Forecast(
            median=median,
            low=low,
            high=high,
            basis="own_trend" if last.fade_shows else "fleet_prior",
            days=days,
            calendar_share=last.calendar_share if days else None,
        )

    def outlook(self) -> Outlook | None:
        last, use, panel = self._last, self._history.use, self._panel
        if last is None:
            return None
        return ParticleOutlook(
            conditions=use.year_conditions(),
            dated=use.dated,
            size_ah=last.size_ah,
            eol_level=self._battery.eol_ah / last.size_ah,
            stress=panel.stress,
            cloud=panel.filter.cloud,
            draws=panel.draws,
            future=last.future,
            published_days=last.days,
            elapsed_days=use.now.days - last.at_days,
            elapsed_cycles=use.now.cycles - last.at_cycles,
        )

    def save(self) -> State:
        return {
            "history": self._history.save(),
            "filter": self._panel.filter.save(),
            "last": msgspec.to_builtins(self._last),
        }

    def restore(self, state: State) -> None:
        self._history.restore(state["history"])
        self._panel.filter.restore(state["filter"])
        self._last = msgspec.convert(state["last"], _LastStep | None)

    def _blend(self, opinions: Opinions) -> Estimate:
        fleet = self._opened.fleet
        calibration = fleet.factor_calibration if opinions.uses_factors else fleet.calibration
        return blend(opinions, fleet.weights, calibration)

    def _step_if_due(self) -> None:
        last, use = self._last, self._history.use
        if last is None:
            self._step()
            return
        days, cycles = use.now.days - last.at_days, use.now.cycles - last.at_cycles
        growth = max(
            progress_of(cycles, days) / (progress_of(last.at_cycles, last.at_days) + 1.0),
            (len(self._history) - last.estimates) / (last.estimates + 1.0),
        )
        is_near = days >= _STEP.share_of_rul * last.days.median and growth >= _STEP.least_growth
        if growth >= _STEP.growth or is_near or (use.dated and days >= _STEP.longest_days):
            self._step()

    def _step(self) -> None:
        moment, now = self._history.moment(), self._history.use.now
        self._panel.step(moment)
        opinions, projection = self._panel.ask(moment, self._battery.eol_ah / moment.size_ah)
        estimate = self._blend(opinions)
        centre = self._steadied(estimate.centre, moment)
        ratios = (centre - estimate.below, centre, centre + estimate.above)
        days = Interval(*(rul_of(ratio, moment.age_days) for ratio in ratios))
        # The particles' cycles move as far as the ensemble moved their days.
        moved = zip(projection.cycles, days, projection.days, strict=True)
        cycles = sorted(cycles * joined / own for cycles, joined, own in moved)
        self._last = _LastStep(
            at_days=now.days,
            at_cycles=now.cycles,
            estimates=len(self._history),
            mean_use_days=days,
            days=self._in_seasons(days, projection.calendar_share),
            cycles=Interval(*cycles),
            calendar_share=projection.calendar_share,
            fade_shows=bool(self._last and self._last.fade_shows) or _shows_fade(moment.summary),
            size_ah=moment.size_ah,
            future=projection.future,
        )

    def _steadied(self, centre: float, moment: BatteryMoment) -> float:
        last, age = self._last, moment.age_days
        if last is None or moment.summary is None or last.estimates < _STEP.least_estimates:
            return centre
        passed = self._history.use.now.days - last.at_days
        recalled = log_rul_ratio(last.mean_use_days.median - passed, age)
        memory = _STEP.memory + min((moment.summary.sd / _STEP.memory_sd) ** 3, 0.8)
        # Near the end, a lag of a share of the age would be most of what is left.
        memory_days = memory * min(age, 2 * rul_of(centre, age)) + 1e-9
        pull = clamp(recalled - centre, -_STEP.furthest_pull, _STEP.furthest_pull)
        return centre + math.exp(-passed / memory_days) * pull

    def _in_seasons(self, days: Interval, calendar_share: float) -> Interval:
        seasons = self._history.use.seasons(calendar_share)
        if seasons is None:
            return days
        years, rest = np.divmod(days, YEAR_DAYS)
        return Interval(*(years * YEAR_DAYS + np.interp(rest, seasons[1], seasons[0])).tolist())


def _left(figures: Interval, spent: float, horizon: float) -> list[float]:
    return [
        0.0 if each < spent else each - spent if each - spent <= horizon else math.inf
        for each in figures
    ]


def _shows_fade(summary: FadeSummary | None) -> bool:
    if summary is None or summary.estimates < _STEP.least_estimates:
        return False
    # The first two knots rest on few estimates, and a few estimates may understate their noise.
    fade = summary.levels[2:].max() - summary.levels[-1]
    error = summary.error * (1 + 15 / summary.estimates)
    return bool(fade > max(_STEP.visible_fade, _STEP.visible_errors * error))
