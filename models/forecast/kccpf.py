"""KCCPF: Gao's particle filter on the double-exponential law, reweighted by Kendall's tau."""

import math
from typing import ClassVar

import msgspec
import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.bundle import Model
from models.forecast import kccpf_kernels as kernels
from models.forecast.fade_prior import draw_fade_laws
from models.forecast.interface import HORIZON_CYCLES, Forecast, Observation, State
from models.kernels.jit import Floats
from models.kernels.ranks import KENDALL_ALPHA
from models.kernels.rng import fill_jitter, new_rng

PARTICLES = 1000

_YOUNGEST_CYCLES = 30.0
_FUTURE_SD = 0.3
_SCATTER_MEMORY = 30
_SURPRISE_SDS = 1.5
# Shares of rated capacity.
_MODEL_SD = 0.005
_OWN_FADE = 0.02


class _Progress(Struct):
    count: int = 0
    first_cycle: float = 0.0
    cycle: float = 0.0
    measured: float = 0.0
    scatter: float = 0.0
    """The mean change between measurements."""
    surprise: float = 0.0
    """How far the cloud fell short of the last measurement, beyond what noise explains."""
    peak: float = 0.0
    own_trend: bool = False


class Kccpf:
    kendall_alpha: ClassVar[float] = KENDALL_ALPHA
    """At 0 this is a plain particle filter."""

    def __init__(
        self, battery: Battery, model: Model, seed: int, particles: int = PARTICLES
    ) -> None:
        self._battery = battery
        self._model = model
        self._progress = _Progress()
        self._rng = new_rng(seed, "kccpf")
        self._cloud = np.zeros((kernels.CLOUD_ROWS, particles))
        self._log_weights = np.zeros(particles)
        self._weights = np.full(particles, 1.0 / particles)
        self._observed = np.zeros(kernels.WINDOW)
        self._work = np.empty((kernels.WORK_ROWS, particles))
        self._parents = np.empty(particles, np.uint32)
        # Drawn once, so that looking ahead changes nothing and adds no jitter of its own.
        fill_jitter(new_rng(seed, "kccpf future"), self._work[0])
        self._stretch = np.exp(_FUTURE_SD * self._work[0])

    def update(self, observation: Observation, regained_ah: float) -> None:
        progress, rated_ah = self._progress, self._battery.rated_ah
        measured = (observation.capacity_ah - regained_ah) / rated_ah
        stated_sd = (observation.sd_ah or 0.0) / rated_ah
        sd = math.hypot(_MODEL_SD, max(stated_sd, progress.scatter))
        if progress.count == 0:
            self._begin(observation.cycle, measured, sd)
        cycles = max(observation.cycle - progress.cycle, 0.0)
        # Noise by the share of its age that the battery has just lived sets no time scale.
        watched = _YOUNGEST_CYCLES + progress.cycle - progress.first_cycle
        walk = math.hypot(
            math.sqrt(math.log1p(cycles / watched)), progress.surprise / kernels.LEVEL_WALK
        )
        estimate = self._take(cycles, min(walk, 1.0), measured, sd)

        progress.count += 1
        change = min(abs(measured - progress.measured), 3.0 * sd)
        progress.scatter += (change - progress.scatter) / min(progress.count, _SCATTER_MEMORY)
        progress.surprise = max(abs(measured - estimate) - _SURPRISE_SDS * sd, 0.0)
        progress.cycle, progress.measured = observation.cycle, measured
        progress.peak = max(progress.peak, estimate)
        if progress.count >= kernels.WINDOW and progress.peak - estimate > max(_OWN_FADE, 2 * sd):
            progress.own_trend = True

    def forecast(self) -> Forecast:
        if self._progress.count == 0:
            return Forecast(reason="There is no capacity estimate yet.")
        median, low, high = (
            cycles if cycles <= HORIZON_CYCLES else math.inf for cycles in self._look_ahead()
        )
        own = self._progress.own_trend
        return Forecast(
            median=median, low=low, high=high, basis="own_trend" if own else "fleet_prior"
        )

    def distribution(self) -> tuple[Floats, Floats]:
        """Each particle's remaining cycles, and its weight."""
        self._look_ahead()
        return self._work[0].copy(), self._weights.copy()

    def save(self) -> State:
        arrays = {name: array.copy() for name, array in self._arrays().items()}
        return {"progress": msgspec.to_builtins(self._progress), **arrays}

    def restore(self, state: State) -> None:
        self._progress = msgspec.convert(state["progress"], _Progress)
        for name, array in self._arrays().items():
            array[...] = state[name]

    def _arrays(self) -> State:
        return {
            "rng": self._rng,
            "steady": self._cloud[kernels.STEADY],
            "steady_rate": self._cloud[kernels.STEADY_RATE],
            "second": self._cloud[kernels.SECOND],
            "second_rate": self._cloud[kernels.SECOND_RATE],
            "outputs": self._cloud[kernels.OUTPUTS :],
            "observed": self._observed,
            "log_weights": self._log_weights,
            "weights": self._weights,
        }

    def _begin(self, cycle: float, measured: float, sd: float) -> None:
        """Draw the particles from the prior, each moved to pass near the first measurement."""
        _, b, c, d = draw_fade_laws(
            self._battery, self._model, self._rng, self._weights.size, cycle
        )
        fill_jitter(self._rng, self._work[0])
        level = measured + sd * self._work[0]
        second = np.clip(c / self._battery.rated_ah, -0.5 * measured, 0.5 * measured)
        self._cloud[kernels.STEADY] = level - second
        self._cloud[kernels.STEADY_RATE] = b
        self._cloud[kernels.SECOND] = np.where(d > 0, -abs(second), second)
        self._cloud[kernels.SECOND_RATE] = d
        self._progress.first_cycle = self._progress.cycle = cycle
        self._progress.measured = measured

    def _take(self, cycles: float, walk: float, measured: float, sd: float) -> float:
        return kernels.update(
            self._cloud,
            self._log_weights,
            self._weights,
            self._observed,
            self._work,
            self._parents,
            self._rng,
            self._progress.count,
            cycles,
            walk,
            measured,
            sd,
            self.kendall_alpha,
        )

    def _look_ahead(self) -> tuple[float, float, float]:
        threshold = self._battery.eol_ah / self._battery.rated_ah
        return kernels.look_ahead(self._cloud, self._weights, self._stretch, self._work, threshold)
