"""KCCPF: Gao's particle filter on the double-exponential law, reweighted by Kendall's tau."""

import math
from typing import ClassVar

import msgspec
import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.bundle import Model
from models.forecast.interface import HORIZON_CYCLES, Forecast
from models.forecast.kccpf import kernels
from models.forecast.kccpf.fade_prior import draw_fade_laws
from models.kernels.jit import Floats
from models.kernels.ranks import KENDALL_ALPHA
from models.kernels.rng import fill_jitter, new_rng
from models.observation import Observation
from models.state import State

PARTICLES = 1000

_YOUNGEST_CYCLES = 30.0
_FUTURE_SD = 0.25
_SCATTER_MEMORY = 30
_REGAINED_DOUBT = 0.3
_SURPRISE_SDS = 1.5
# Shares of rated capacity.
_LEVEL_WALK = 0.01
_MODEL_SD = 0.005
_OWN_FADE = 0.02


class _Progress(Struct):
    count: int = 0
    ranked_count: int = 0
    first_cycle: float = 0.0
    cycle: float = 0.0
    measured: float = 0.0
    level_variance: float = 1.0
    scatter: float = 0.0
    """The mean change between measurements."""
    surprise: float = 0.0
    """How far the cloud fell short of the last measurement, beyond what noise explains."""
    peak: float = 0.0
    own_trend: bool = False


class Kccpf:
    kendall_alpha: ClassVar[float] = KENDALL_ALPHA
    """At 0 this is a plain particle filter."""

    # The benchmarks put a NumPy twin in the place of these.
    _update = staticmethod(kernels.update)
    _look_ahead = staticmethod(kernels.look_ahead)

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
        self._future = np.empty((2, particles))
        fill_jitter(new_rng(seed, "kccpf future"), self._future.reshape(-1))
        self._future[1] = np.exp(_FUTURE_SD * self._future[1])

    def update(self, observation: Observation, regained_ah: float) -> None:
        progress, rated_ah = self._progress, self._battery.rated_ah
        measured = (observation.capacity_ah - regained_ah) / rated_ah
        noise = max((observation.sd_ah or 0.0) / rated_ah, progress.scatter)
        sd = math.hypot(_MODEL_SD, noise, _REGAINED_DOUBT * regained_ah / rated_ah)
        if progress.count == 0:
            self._begin(float(observation.cycle), measured)
        cycles = max(observation.cycle - progress.cycle, 0.0)
        # Noise by the share of its age that the battery has just lived sets no time scale.
        watched = _YOUNGEST_CYCLES + progress.cycle - progress.first_cycle
        walk = math.hypot(math.sqrt(math.log1p(cycles / watched)), progress.surprise / _LEVEL_WALK)
        variance = progress.level_variance + (_LEVEL_WALK * walk) ** 2
        gain = variance / (variance + sd * sd)
        # Ranking the same outputs again would count their noise twice, and starve the cloud.
        fresh = progress.count + 1 - progress.ranked_count >= kernels.WINDOW
        estimate, ranked = self._update(
            self._cloud,
            self._log_weights,
            self._weights,
            self._observed,
            self._work,
            self._parents,
            self._rng,
            progress.count % kernels.WINDOW,
            cycles,
            min(walk, 1.0),
            measured,
            math.sqrt(variance + sd * sd),
            gain,
            self.kendall_alpha if fresh else 0.0,
        )
        progress.count += 1
        if ranked:
            progress.ranked_count = progress.count
        progress.cycle, progress.level_variance = observation.cycle, gain * sd * sd
        self._learn_from(measured, estimate, sd)

    def forecast(self) -> Forecast:
        if self._progress.count == 0:
            return Forecast(reason="There is no capacity estimate yet.")
        median, low, high = self._quantiles()
        return Forecast(
            median=median if median <= HORIZON_CYCLES else math.inf,
            low=low if low <= HORIZON_CYCLES else math.inf,
            high=high if high <= HORIZON_CYCLES else math.inf,
            basis="own_trend" if self._progress.own_trend else "fleet_prior",
        )

    def distribution(self) -> tuple[Floats, Floats]:
        """Each particle's remaining cycles, and its weight."""
        self._quantiles()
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

    def _begin(self, cycle: float, measured: float) -> None:
        """Draw the particles from the prior, each moved to pass through the first measurement."""
        count = self._weights.size
        _, b, c, d = draw_fade_laws(self._battery, self._model, self._rng, count, cycle)
        second = np.clip(c / self._battery.rated_ah, -0.5 * measured, 0.5 * measured)
        second = np.where(d > 0, -abs(second), second)
        self._cloud[: kernels.LIKELIHOOD] = measured - second, b, second, d
        self._progress.first_cycle = self._progress.cycle = cycle
        self._progress.measured = measured

    def _learn_from(self, measured: float, estimate: float, sd: float) -> None:
        progress = self._progress
        change = min(abs(measured - progress.measured), 3.0 * sd)
        progress.scatter += (change - progress.scatter) / min(progress.count, _SCATTER_MEMORY)
        progress.surprise = max(abs(measured - estimate) - _SURPRISE_SDS * sd, 0.0)
        progress.measured = measured
        progress.peak = max(progress.peak, estimate)
        if progress.count >= kernels.WINDOW and progress.peak - estimate > max(_OWN_FADE, 2 * sd):
            progress.own_trend = True

    def _quantiles(self) -> tuple[float, float, float]:
        threshold = self._battery.eol_ah / self._battery.rated_ah
        level_sd = math.sqrt(self._progress.level_variance)
        return self._look_ahead(
            self._cloud, self._weights, self._future, self._work, threshold, level_sd
        )
