"""Capacity regeneration, found by PF-U (Ma et al. 2021, section 3.2).

A small particle filter follows capacity. Where its particles after a measurement rank above those
from before it, by more than a smallest effect, capacity has risen against the fade. The filter is
the detector's own, so the alarm is the same whichever method makes the forecast.
"""

import math

import msgspec
import numpy as np
from msgspec import Struct

from models.degradation.trend import Trend
from models.finding import Finding
from models.kernels.elementary import fast_exp
from models.kernels.jit import Floats, Indices, kernel
from models.kernels.particles import systematic_resample
from models.kernels.ranks import mann_whitney
from models.kernels.rng import Rng, fill_jitter, new_rng, uniform
from models.observation import Observation
from models.state import State

_PARTICLES = 256
_JUMP_CHANCE = 0.05
_JUMP_WANDERS = 10.0
"""The filter's capacity now and then jumps, by this many times its usual wander."""


class RegenerationParameters(Struct, frozen=True, kw_only=True):
    """Sizes are shares of the battery's size."""

    least_effect: float = 0.006
    """Set on B0005 and CS2_35: one notch below the largest that catches every clear rise."""
    effect_sds: float = 3.5
    significance: float = 0.01
    roughest_sd: float = 0.012
    """Estimates rougher than this stray by more than a rest gives back."""
    passing_cycles: float = 12.0
    """What is left of a gain after a few times this long is taken to last."""
    least_passing: float = 2e-4


REGENERATION = RegenerationParameters()


class RegenerationEvent(Struct):
    before_ah: float
    """Capacity just before the rise, where the episode ends."""
    gain_ah: float
    announced: bool
    count: int = 0
    """Estimates since the largest rise, which was of `gain_ah`."""


class RegenerationDetector:
    def __init__(self, seed: int) -> None:
        self.episode: RegenerationEvent | None = None
        self.passing_ah = 0.0
        """How much of the last estimate is a gain that will pass."""
        self._most_passing_ah = 0.0
        self._rng = new_rng(seed, "regeneration")
        self._last: Observation | None = None
        self._posterior = np.zeros(_PARTICLES)
        self._prior = np.empty(_PARTICLES)
        self._scratch = np.empty((2, 2 * _PARTICLES))
        self._parents = np.empty(_PARTICLES, np.uint32)

    def could_start(self, observation: Observation, trend: Trend) -> bool:
        """A new cell's first rise regains nothing, since nothing has been lost."""
        if trend.own_error_ah(observation) > REGENERATION.roughest_sd * trend.size_ah:
            return False
        unfaded = trend.peak_ah - trend.level_ah < REGENERATION.least_effect * trend.size_ah
        return trend.settled and not (unfaded and trend.slope * trend.count > 0.2 * trend.wander_ah)

    @property
    def regenerating(self) -> bool:
        return self.episode is not None and self.episode.announced

    def update(
        self, observation: Observation, trend: Trend, may_start: bool, may_announce: bool
    ) -> list[Finding]:
        """Take an accepted estimate, before `trend` does.

        A rise that may not be announced is still kept out of the forecast.
        """
        last, self._last = self._last, observation
        rose = self._filter(observation, last, trend, may_start)
        findings = []
        # Fade that was only assumed, over a long gap, cannot have been regained.
        seen_cycle = min(observation.cycle, trend.cycle + REGENERATION.passing_cycles)
        gain_ah = observation.capacity_ah - trend.expected_ah(seen_cycle)
        if rose and last is not None:
            findings = self._note_rise(observation, last, may_announce)
            self._most_passing_ah = gain_ah
        else:
            # Noise apart, only a rise makes a gain grow. One that lingers joins the trend.
            cycles = max(observation.cycle - trend.cycle, 1.0)
            self._most_passing_ah *= math.exp(-cycles / REGENERATION.passing_cycles)
            self._most_passing_ah = min(self._most_passing_ah, gain_ah + 2.0 * trend.noise_ah)
            if self.episode and observation.capacity_ah <= self.episode.before_ah:
                findings = self._end("Capacity is back at its level before the rise.")
        self.passing_ah = max(min(gain_ah, self._most_passing_ah), 0.0)
        if self.episode:
            self.episode.count += 1
        if self.passing_ah < REGENERATION.least_passing * trend.size_ah:
            self.passing_ah = self._most_passing_ah = 0.0
        return findings

    def forget(self, why: str) -> list[Finding]:
        """Take the present capacity as the battery's own."""
        self.passing_ah = self._most_passing_ah = 0.0
        return self._end(why)

    def save(self) -> State:
        return {
            "rng": self._rng.copy(),
            "particles": self._posterior.copy(),
            "last": msgspec.to_builtins(self._last),
            "passing_ah": self.passing_ah,
            "most_passing_ah": self._most_passing_ah,
            "episode": msgspec.to_builtins(self.episode),
        }

    def restore(self, state: State) -> None:
        self._rng[:] = state["rng"]
        self._posterior[:] = state["particles"]
        self._last = msgspec.convert(state["last"], Observation | None)
        self.passing_ah = state["passing_ah"]
        self._most_passing_ah = state["most_passing_ah"]
        self.episode = msgspec.convert(state["episode"], RegenerationEvent | None)

    def _note_rise(
        self, observation: Observation, last: Observation, announce: bool
    ) -> list[Finding]:
        gain_ah = observation.capacity_ah - last.capacity_ah
        if self.episode and (self.episode.announced or not announce):
            if gain_ah > self.episode.gain_ah:
                self.episode.gain_ah, self.episode.count = gain_ah, 0
            return []
        self.episode = RegenerationEvent(last.capacity_ah, gain_ah, announce)
        message = f"Capacity rose by {gain_ah:.3g} Ah against its fade, as after a rest."
        return [Finding("regeneration", True, message, gain_ah, None, "Ah")] if announce else []

    def _end(self, why: str) -> list[Finding]:
        episode, self.episode = self.episode, None
        if episode is None or not episode.announced:
            return []
        return [Finding("regeneration", False, why, episode.gain_ah, None, "Ah")]

    def _filter(
        self, observation: Observation, last: Observation | None, trend: Trend, may_start: bool
    ) -> bool:
        """Step the particles, and say whether they rose."""
        if last is None or not may_start:
            self._posterior[:] = observation.capacity_ah
            return False
        sd_ah = max(trend.sd_of(observation), trend.bias_ah)
        shift_ah = _step(
            self._posterior,
            self._prior,
            self._scratch,
            self._parents,
            self._rng,
            min(trend.slope, 0.0) * (observation.cycle - last.cycle),
            trend.wander_ah,
            observation.capacity_ah,
            sd_ah,
        )
        effect_ah = max(REGENERATION.least_effect * trend.size_ah, REGENERATION.effect_sds * sd_ah)
        # Fade that pauses is no rise. Asking this first also spares most cycles the sorting.
        if min(shift_ah, observation.capacity_ah - last.capacity_ah) < 0.5 * effect_ah:
            return False
        _, p_value = mann_whitney(np.sort(self._prior) + effect_ah, np.sort(self._posterior))
        return p_value < REGENERATION.significance


@kernel
def _step(
    posterior: Floats,
    prior: Floats,
    scratch: Floats,
    parents: Indices,
    rng: Rng,
    drift: float,
    wander: float,
    measured: float,
    sd: float,
) -> float:
    """One step of the filter (Ma, eq. 4 to 7); gives the shift of the particles' mean.

    Capacity drifts and wanders, and now and then jumps. Each particle is weighed both ways and
    its children are drawn given the measurement, so that they reach a rise far outside the cloud.
    `posterior`, `prior` and `parents` are (m,), and `scratch` is (2, 2m).
    """
    m = posterior.size
    weights, jitter = scratch[0], scratch[1]
    fill_jitter(rng, jitter)
    calm, jump = wander**2 + sd**2, (_JUMP_WANDERS * wander) ** 2 + sd**2
    total = 0.0
    for i in range(m):
        prior[i] = posterior[i] + drift
        miss = -0.5 * (measured - prior[i]) ** 2
        weights[i] = fast_exp(max(miss / calm, -600.0)) * (1.0 - _JUMP_CHANCE) / math.sqrt(calm)
        weights[m + i] = fast_exp(max(miss / jump, -500.0)) * _JUMP_CHANCE / math.sqrt(jump)
        total += weights[i] + weights[m + i]
    for i in range(2 * m):
        weights[i] /= total
    systematic_resample(weights, uniform(rng), parents)
    for i in range(m):
        jumped = parents[i] >= m
        start = prior[parents[i] % m]
        gain = 1.0 - sd**2 / (jump if jumped else calm)
        posterior[i] = start + gain * (measured - start) + math.sqrt(gain) * sd * jitter[i]
    shift = 0.0
    for i in range(m):
        prior[i] += wander * jitter[m + i]
        shift += posterior[i] - prior[i]
    return shift / m
