"""`pf-ar`: a particle filter that goes on measuring, with the AR forecast as its measurements.

Equations and steps are those of Ma, Zheng, Yang, Zhang and Zhang 2021, sections 3.3 and 3.4.
"""

import math
from dataclasses import replace

import numpy as np

from models.battery import Battery
from models.bundle import Model
from models.degradation.regeneration import SMALLEST_EFFECT
from models.forecast.crossing import ThresholdCrossing, first_crossings
from models.forecast.interface import Basis
from models.forecast.kccpf.fade_start import FadeLawMethod, FadeStart
from models.forecast.papers.ar import Autoregression, ar_outlook, choose_order, fit_ar
from models.forecast.papers.history import CapacitySeries
from models.forecast.papers.walking_filter import WalkingFilter
from models.observation import Observation
from models.state import State

STEP_BACK = 2
"""Cycles left out at a regeneration point (step 2)."""
_NOISE = math.sqrt(0.001) / 2
"""The paper's R0, as a share of its 2 Ah cells."""
_DOUBT_SHARE, _WALK_SHARE = 0.3, 0.2
"""Of the other filters'. A filter as free as they are would only repeat the AR forecast."""

_MAX_STEPS = 192
_OVERRUN = 3.0
"""The filter may lag the AR forecast, so it is fed for this many times that one's RUL."""


class ParticleFilterAr(FadeLawMethod):
    min_points = Autoregression.min_points

    def __init__(self, battery: Battery, model: Model, seed: int) -> None:
        super().__init__(battery, model, seed)
        self._regained_ah = 0.0
        self._at_regeneration_point = False

    def update(self, observation: Observation, regained_ah: float) -> None:
        """PF-U runs before every method; `regained_ah` jumps on the cycle at which it fires."""
        super().update(observation, regained_ah)
        jump = (regained_ah - self._regained_ah) / self._battery.rated_ah
        self._at_regeneration_point = jump > SMALLEST_EFFECT / 2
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
        left_out = STEP_BACK if self._at_regeneration_point else 0
        return self._history.series(self.max_points, without_last=left_out)

    def _basis(self) -> Basis:
        return "own_trend"

    def _look_ahead(
        self, series: CapacitySeries, threshold: float, rng: np.random.Generator
    ) -> ThresholdCrossing:
        start = self._start(series, threshold)
        start = replace(
            start,
            sd=_DOUBT_SHARE * start.sd,
            walk=_WALK_SHARE * start.walk,
            noise=max(start.noise, _NOISE),
        )
        return pf_ar_outlook(series, start, threshold, rng)


def pf_ar_outlook(
    series: CapacitySeries, start: FadeStart, threshold: float, rng: np.random.Generator
) -> ThresholdCrossing:
    even = series.evenly_spaced()
    now = even.cycles[-1]
    fit = fit_ar(even.soh, choose_order(even.soh))
    guide = ar_outlook(even, fit, threshold)
    if not now < guide.end < math.inf:
        return guide

    tracker = WalkingFilter(start, even.cycles[0], rng)
    estimates = tracker.track(even)
    errors = estimates[-len(fit.fitted) :] - fit.fitted  # equation 17

    reach = _OVERRUN * (guide.end - now)
    step = max(even.step, reach / _MAX_STEPS)
    cycles = now + step * np.arange(math.ceil(reach / step) + 1)
    measured = np.interp(cycles[1:], guide.cycles, guide.soh)
    measured += rng.normal(errors.mean(), errors.std(), len(measured))  # equation 18
    soh = np.append(estimates[-1], tracker.track(CapacitySeries(cycles[1:], measured)))  # step 5

    beyond = tracker.outlook(threshold)
    cycles, soh = np.append(cycles, beyond.cycles[1:]), np.append(soh, beyond.soh[1:])
    end = first_crossings(cycles, soh[None, :], threshold)[0]  # step 6
    # The filter takes the AR forecast for measurements, so its own spread says nothing of that
    # forecast's error. The interval is the AR model's, stretched to the filter's answer.
    stretch = (end - now) / (guide.end - now)
    earliest, latest = (
        now + stretch * (bound - now) if bound < math.inf else bound
        for bound in (guide.earliest, guide.latest)
    )
    return ThresholdCrossing(cycles, soh, end, earliest, latest)
