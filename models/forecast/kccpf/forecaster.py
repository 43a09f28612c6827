"""KCCPF: Gao's particle filter on the double-exponential law, reweighted by Kendall's tau."""

import math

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


class KccpfParameters(Struct, frozen=True, kw_only=True):
    """Capacities are shares of rated. Process noise is stated for each e-fold of the age."""

    particles: int = 1000
    kendall_alpha: float = KENDALL_ALPHA
    """At 0 this is a plain particle filter."""
    steady_rate_sd: float = 0.5
    second_rate_sd: float = 0.25
    second_term_sd: float = 0.6
    """The random walk of eq. 22. It is of the logarithms, so that each quantity keeps its sign."""
    level_sd: float = 0.01
    """The process noise of the level, which a Kalman gain follows."""
    min_age_cycles: float = 30.0
    """Added to the age, so that the first cycles do not get unbounded process noise."""
    future_sd: float = 0.25
    """Of the logarithm of RUL: the process noise that is still to come."""
    model_sd: float = 0.005
    """How far a real cell lies from its best law. It is added to each measurement's noise."""
    regeneration_sd_share: float = 0.3
    """The regained capacity that is subtracted is itself an estimate."""
    scatter_memory: int = 30
    """Measurements over which their noise is averaged."""
    excess_sds: float = 1.5
    """A residual beyond this many sds adds process noise, so that the filter can follow a knee."""
    own_trend_fade: float = 0.02
    """Fade beyond which the forecast rests on the battery's own trend."""


class _FilterState(Struct):
    count: int = 0
    ranked_count: int = 0
    first_cycle: float = 0.0
    cycle: float = 0.0
    measured: float = 0.0
    level_variance: float = 1.0
    scatter: float = 0.0
    """The mean change between measurements."""
    excess_residual: float = msgspec.field(default=0.0, name="surprise")
    """How far the estimate lay from the last measurement, beyond what noise explains."""
    peak: float = 0.0
    own_trend: bool = False


class Kccpf:
    parameters = KccpfParameters()

    # The benchmarks put a NumPy twin in the place of these.
    _update = staticmethod(kernels.update)
    _look_ahead = staticmethod(kernels.look_ahead)

    def __init__(
        self, battery: Battery, model: Model, seed: int, parameters: KccpfParameters | None = None
    ) -> None:
        self.parameters = parameters or self.parameters
        particles = self.parameters.particles
        self._battery = battery
        self._model = model
        self._state = _FilterState()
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
        self._future[1] = np.exp(self.parameters.future_sd * self._future[1])

    def update(self, observation: Observation, regained_ah: float) -> None:
        state, parameters, rated_ah = self._state, self.parameters, self._battery.rated_ah
        measured = (observation.capacity_ah - regained_ah) / rated_ah
        noise = max((observation.sd_ah or 0.0) / rated_ah, state.scatter)
        regeneration_sd = parameters.regeneration_sd_share * regained_ah / rated_ah
        sd = math.hypot(parameters.model_sd, noise, regeneration_sd)
        if state.count == 0:
            self._begin(float(observation.cycle), measured)
        cycles = max(observation.cycle - state.cycle, 0.0)
        # Process noise grows with the logarithm of age, so that it suits any length of life.
        age = parameters.min_age_cycles + state.cycle - state.first_cycle
        scale = math.hypot(
            math.sqrt(math.log1p(cycles / age)), state.excess_residual / parameters.level_sd
        )
        predicted_variance = state.level_variance + (parameters.level_sd * scale) ** 2
        innovation_variance = predicted_variance + sd * sd
        gain = predicted_variance / innovation_variance
        scale = min(scale, 1.0)
        process_sds = (
            parameters.steady_rate_sd * scale,
            parameters.second_rate_sd * scale,
            parameters.second_term_sd * scale,
        )
        # Ranking the same outputs again would count their noise twice, and starve the cloud.
        fresh = state.count + 1 - state.ranked_count >= kernels.WINDOW
        estimate, ranked = self._update(
            self._cloud,
            self._log_weights,
            self._weights,
            self._observed,
            self._work,
            self._parents,
            self._rng,
            state.count % kernels.WINDOW,
            cycles,
            process_sds,
            measured,
            math.sqrt(innovation_variance),
            gain,
            parameters.kendall_alpha if fresh else 0.0,
        )
        state.count += 1
        if ranked:
            state.ranked_count = state.count
        state.cycle, state.level_variance = observation.cycle, gain * sd * sd
        self._learn_from(measured, estimate, sd)

    def forecast(self) -> Forecast:
        if self._state.count == 0:
            return Forecast(reason="There is no capacity estimate yet.")
        low, median, high = self._quantiles()
        return Forecast(
            median=median if median <= HORIZON_CYCLES else math.inf,
            low=low if low <= HORIZON_CYCLES else math.inf,
            high=high if high <= HORIZON_CYCLES else math.inf,
            basis="own_trend" if self._state.own_trend else "fleet_prior",
        )

    def distribution(self) -> tuple[Floats, Floats]:
        """Each particle's remaining cycles, and its weight."""
        self._quantiles()
        return self._work[0].copy(), self._weights.copy()

    def shift(self, step_ah: float) -> bool:
        return False

    def save(self) -> State:
        arrays = {name: array.copy() for name, array in self._arrays().items()}
        return {"progress": msgspec.to_builtins(self._state), **arrays}

    def restore(self, saved: State) -> None:
        self._state = msgspec.convert(saved["progress"], _FilterState)
        for name, array in self._arrays().items():
            array[...] = saved[name]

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
        self._state.first_cycle = self._state.cycle = cycle
        self._state.measured = measured

    def _learn_from(self, measured: float, estimate: float, sd: float) -> None:
        state, parameters = self._state, self.parameters
        change = min(abs(measured - state.measured), 3.0 * sd)
        state.scatter += (change - state.scatter) / min(state.count, parameters.scatter_memory)
        state.excess_residual = max(abs(measured - estimate) - parameters.excess_sds * sd, 0.0)
        state.measured = measured
        state.peak = max(state.peak, estimate)
        faded = state.peak - estimate > max(parameters.own_trend_fade, 2 * sd)
        if state.count >= kernels.WINDOW and faded:
            state.own_trend = True

    def _quantiles(self) -> tuple[float, float, float]:
        threshold = self._battery.eol_ah / self._battery.rated_ah
        level_sd = math.sqrt(self._state.level_variance)
        return self._look_ahead(
            self._cloud, self._weights, self._future, self._work, threshold, level_sd
        )
