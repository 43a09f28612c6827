"""The bootstrap particle filter of three of the papers: the law's parameters take a random walk.

Equations are those of Ma et al. 2021, section 3.1. They are also Gao's 21 to 23, and
El-Dalahmeh's 20 to 22.
"""

import math

import numpy as np

from models.forecast.papers.crossing import AHEAD, ThresholdCrossing, crossing_of_draws
from models.forecast.papers.fade_start import FadeStart, fade_curves
from models.forecast.papers.history import CapacitySeries
from models.kernels.elementary import fast_exp
from models.kernels.jit import Floats, Indices, kernel
from models.kernels.particles import inherit, normalise, systematic_resample
from models.kernels.rng import Rng, fill_jitter, new_rng, uniform

PARTICLES = 200
"""As in Ma et al."""


class BootstrapFilter:
    """`laws` (4, n) holds the particles. Every step resamples them, so they weigh alike."""

    def __init__(
        self, start: FadeStart, cycle: float, rng: np.random.Generator, particles: int = PARTICLES
    ) -> None:
        self.laws = start.law[:, None] + start.prior_sd[:, None] * rng.standard_normal(
            (4, particles)
        )
        self.cycle = cycle
        self._start = start
        self._rng = new_rng(int(rng.integers(2**63)))

    def track(self, series: CapacitySeries) -> Floats:
        """Take measurements, and give the estimate after each. With NaN, it only predicts."""
        elapsed = np.diff(series.cycles, prepend=self.cycle)
        self.cycle = float(series.cycles[-1])
        parents = np.zeros(self.laws.shape[1], np.uint32)
        start = self._start
        return _track(
            self.laws, start.process_sd, start.measurement_sd, elapsed, *series, parents, self._rng
        )

    def crossing(self, threshold: float) -> ThresholdCrossing:
        cycles = self.cycle + AHEAD
        draws = fade_curves(self.laws, cycles)
        return crossing_of_draws(cycles, np.median(draws, axis=0), draws, threshold)


def pf_crossing(
    series: CapacitySeries, start: FadeStart, threshold: float, rng: np.random.Generator
) -> ThresholdCrossing:
    tracker = BootstrapFilter(start, series.cycles[0], rng)
    tracker.track(series)
    return tracker.crossing(threshold)


@kernel
def _track(
    laws: Floats,
    process_sd: Floats,
    measurement_sd: float,
    elapsed: Floats,
    cycles: Floats,
    measured: Floats,
    parents: Indices,
    rng: Rng,
) -> Floats:
    count = parents.size
    outputs, log_weights, weights = np.zeros(count), np.zeros(count), np.zeros(count)
    scratch, estimates = np.zeros(count), np.zeros(cycles.size)
    for k in range(cycles.size):
        for row in range(4):  # equation 2, first line
            fill_jitter(rng, scratch)
            size = process_sd[row] * math.sqrt(elapsed[k])
            for i in range(count):
                laws[row, i] += size * scratch[i]
        cycle, value = cycles[k], measured[k]
        for i in range(count):
            first, second = fast_exp(laws[1, i] * cycle), fast_exp(laws[3, i] * cycle)
            outputs[i] = laws[0, i] * first + laws[2, i] * second  # equation 1
            log_weights[i] = -0.5 * ((value - outputs[i]) / measurement_sd) ** 2  # equation 7
        normalise(log_weights, weights)
        systematic_resample(weights, uniform(rng), parents)
        inherit(laws, parents, scratch)
        for parent in parents:
            estimates[k] += outputs[parent] / count  # equation 6
    return estimates
