"""Answers further questions from the particles: what a change would gain, and future capacity."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.conditions import OperatingConditions
from models.forecast.fleet.fade_law import DEPTH, exponents_of, fill_loss_ahead
from models.forecast.fleet.projection import (
    CALENDAR_PACE,
    CYCLE_PACE,
    CYCLES_A_DAY,
    SHALLOWEST,
    STRESS_DRAW,
    FutureUse,
    LifeProjection,
    days_to_level,
    future_paces,
    present_levels,
    project,
    weighted_interval,
)
from models.forecast.fleet.use_record import StressLaw, at_reference
from models.forecast.interface import HORIZON_DAYS, Interval
from models.kernels.jit import Floats

_STRESS_LAW_SD = 0.35
"""Of the logarithm of a stress's effect: makes of cell differ about this much."""


@dataclass(frozen=True)
class ParticleOutlook:
    conditions: OperatingConditions
    dated: bool
    size_ah: float
    eol_level: float
    stress: StressLaw
    cloud: Floats
    draws: Floats
    future: FutureUse
    published_days: Interval
    """The ensemble's forecast, to which the particles' own is stretched."""
    elapsed_days: float
    elapsed_cycles: float
    """Since the particles' moment."""

    @cached_property
    def projection(self) -> LifeProjection:
        return project(self.cloud, self.draws, self.future, self.eol_level)

    def days_gained(
        self,
        temperature_change_c: float = 0.0,
        soc_change_pct: float = 0.0,
        depth_factor: float = 1.0,
    ) -> Interval | None:
        if not self.dated:
            return None
        celsius, soc_pct, depth_pct = at_reference(self.conditions)
        present = self.stress.paces(celsius, soc_pct, depth_pct)
        changed = self.stress.paces(
            celsius + temperature_change_c, soc_pct + soc_change_pct, depth_pct * depth_factor
        )
        paces, effect = self._paces(), np.exp(_STRESS_LAW_SD * self.draws[STRESS_DRAW])
        for clock in (CALENDAR_PACE, CYCLE_PACE):
            paces[clock] *= np.exp(effect * math.log(changed[clock] / present[clock]))
        paces[CYCLE_PACE] *= depth_factor
        days, _ = days_to_level(self.cloud, self.draws, self.future, paces, self.eol_level)
        lives = np.minimum(
            np.array([days, self.projection.particle_days]) * self._stretch(), HORIZON_DAYS
        )
        return weighted_interval(lives[0] - lives[1], self.projection.weights)

    def chance_below(
        self, capacity_ah: float, *, days: float | None = None, cycles: float | None = None
    ) -> float:
        if days is None and cycles is not None:
            ahead = (cycles + self.elapsed_cycles) / self._paces()[CYCLES_A_DAY]
        else:
            ahead = np.full(self.cloud.shape[1], (days or 0.0) + self.elapsed_days)
        below = self._levels_after(ahead) < capacity_ah / self.size_ah
        return min(float(self.projection.weights @ below), 1.0)

    def capacity_after(self, days: float) -> Interval | None:
        if not self.dated:
            return None
        levels = self._levels_after(np.full(self.cloud.shape[1], days + self.elapsed_days))
        return weighted_interval(levels * self.size_ah, self.projection.weights)

    def _paces(self) -> Floats:
        return future_paces(self.cloud, self.draws, self.future)

    def _stretch(self) -> Floats:
        """For each particle, the published days over its own, so that the answers agree."""
        own = np.log(self.projection.days)
        shifts = np.log(np.maximum(self.published_days, 1e-3)) - own
        stretch: Floats = np.exp(np.interp(np.log(self.projection.particle_days), own, shifts))
        return stretch

    def _levels_after(self, days: Floats) -> Floats:
        cloud, clocks, paces = self.cloud, self.future.clocks, self._paces()
        now, then = np.empty((2, 3, days.size))
        for ahead, out in ((0 * days, now), (np.maximum(days, 0.0) / self._stretch(), then)):
            fill_loss_ahead(cloud, exponents_of(cloud), clocks, paces, ahead, out)
        loss = np.maximum(cloud[DEPTH], SHALLOWEST) * (then[0] - now[0])
        return np.maximum(present_levels(cloud, self.draws) - loss, 0.0)
