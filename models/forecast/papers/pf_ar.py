"""`pf-ar`: a particle filter that goes on measuring, with the AR forecast as its measurements.

Equations and steps are those of Ma, Zheng, Yang, Zhang and Zhang 2021, sections 3.3 and 3.4.
"""

import math
from dataclasses import replace

import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.bundle import Model
from models.degradation.regeneration import REGENERATION
from models.forecast.interface import Basis
from models.forecast.papers.ar import Autoregression, ar_crossing, choose_order, fit_ar
from models.forecast.papers.bootstrap_filter import BootstrapFilter
from models.forecast.papers.crossing import ThresholdCrossing, first_crossings
from models.forecast.papers.fade_start import FadeLawMethod, FadeStart
from models.forecast.papers.history import CapacitySeries
from models.observation import Observation
from models.state import State


class PfArParameters(Struct, frozen=True, kw_only=True):
    step_back: int = 2
    """Cycles left out at a regeneration point (step 2)."""
    min_measurement_sd: float = math.sqrt(0.001) / 2
    """The paper's R0, as a share of its 2 Ah cells."""
    prior_sd_share: float = 0.3
    process_sd_share: float = 0.2
    """Shares of the other filters' sds. With all of them it would only repeat the AR forecast."""
    max_steps: int = 192
    """Bounds the time spent in tracking the AR forecast."""
    overrun: float = 3.0
    """The filter may lag the AR forecast, so it is fed for this many times that one's RUL."""


PF_AR = PfArParameters()


class ParticleFilterAr(FadeLawMethod):
    min_points = Autoregression.min_points
    parameters = PF_AR

    def __init__(self, battery: Battery, model: Model, seed: int) -> None:
        super().__init__(battery, model, seed)
        self._regained_ah = 0.0
        self._at_regeneration_point = False

    def update(self, observation: Observation, regained_ah: float) -> None:
        """PF-U runs before every method; `regained_ah` jumps on the cycle at which it fires."""
        super().update(observation, regained_ah)
        jump = (regained_ah - self._regained_ah) / self._battery.rated_ah
        self._at_regeneration_point = jump > REGENERATION.least_effect / 2
        self._regained_ah = regained_ah

    def save(self) -> State:
        return super().save() | {
            "regained_ah": self._regained_ah,
            "at_regeneration_point": self._at_regeneration_point,
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self._regained_ah = state["regained_ah"]
        self._at_regeneration_point = state["at_regeneration_point"]

    def _series(self) -> CapacitySeries:
        left_out = self.parameters.step_back if self._at_regeneration_point else 0
        return self._history.series(self.max_points, without_last=left_out)

    def _basis(self) -> Basis:
        return "own_trend"

    def _look_ahead(
        self, series: CapacitySeries, threshold: float, rng: np.random.Generator
    ) -> ThresholdCrossing:
        start = self._start(series, threshold)
        start = replace(
            start,
            prior_sd=self.parameters.prior_sd_share * start.prior_sd,
            process_sd=self.parameters.process_sd_share * start.process_sd,
            measurement_sd=max(start.measurement_sd, self.parameters.min_measurement_sd),
        )
        return pf_ar_crossing(series, start, threshold, rng, self.parameters)


def pf_ar_crossing(
    series: CapacitySeries,
    start: FadeStart,
    threshold: float,
    rng: np.random.Generator,
    parameters: PfArParameters = PF_AR,
) -> ThresholdCrossing:
    even = series.evenly_spaced()
    now = even.cycles[-1]
    fit = fit_ar(even.soh, choose_order(even.soh))
    ar_forecast = ar_crossing(even, fit, threshold)
    if not now < ar_forecast.end < math.inf:
        return ar_forecast

    tracker = BootstrapFilter(start, even.cycles[0], rng)
    estimates = tracker.track(even)
    errors = estimates[-len(fit.fitted) :] - fit.fitted  # equation 17

    span = parameters.overrun * (ar_forecast.end - now)
    step = max(even.step, span / parameters.max_steps)
    cycles = now + step * np.arange(math.ceil(span / step) + 1)
    measured = np.interp(cycles[1:], ar_forecast.cycles, ar_forecast.soh)
    measured += rng.normal(errors.mean(), errors.std(), len(measured))  # equation 18
    soh = np.append(estimates[-1], tracker.track(CapacitySeries(cycles[1:], measured)))  # step 5

    beyond = tracker.crossing(threshold)
    cycles, soh = np.append(cycles, beyond.cycles[1:]), np.append(soh, beyond.soh[1:])
    end = first_crossings(cycles, soh[None, :], threshold)[0]  # step 6
    # The filter takes the AR forecast for measurements, so its own spread says nothing of that
    # forecast's error. The interval is the AR model's, stretched to the filter's answer.
    stretch = (end - now) / (ar_forecast.end - now)
    earliest, latest = (
        now + stretch * (bound - now) if bound < math.inf else bound
        for bound in (ar_forecast.earliest, ar_forecast.latest)
    )
    return ThresholdCrossing(cycles, soh, end, earliest, latest)
