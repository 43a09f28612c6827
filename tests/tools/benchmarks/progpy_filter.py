"""The same job in NASA's progpy: its particle filter, then its Monte Carlo predictor.

It has no Kendall step, and it finds each particle's end of life by stepping to it.
"""

import time
import warnings
from typing import ClassVar

import numpy as np
from progpy import PrognosticsModel
from progpy.predictors import MonteCarlo
from progpy.state_estimators import ParticleFilter
from progpy.uncertain_data import MultivariateNormalDist

STATES = ["steady", "b", "second", "d"]
START = [2.0, -1.1e-3, -1e-3, 5e-3]
START_SDS = np.array([0.01, 2e-4, 2e-4, 1e-3])
NOISE_SDS = np.array([1e-3, 1e-5, 1e-5, 1e-5])


class DoubleExponential(PrognosticsModel):
    is_vectorized = True
    inputs: ClassVar = []
    states = STATES
    outputs: ClassVar = ["capacity"]
    events: ClassVar = ["end"]

    def next_state(self, x, u, dt):
        steady, second = x["steady"] * np.exp(x["b"] * dt), x["second"] * np.exp(x["d"] * dt)
        return self.StateContainer(np.vstack([steady, x["b"], second, x["d"]]))

    def output(self, x):
        return self.OutputContainer({"capacity": x["steady"] + x["second"]})

    def threshold_met(self, x):
        return {"end": x["steady"] + x["second"] <= self.parameters["eol_ah"]}


def progpy_cycle_s(history, eol_ah, particles):
    """The time of the last update of `history`, and of the forecast after it."""
    np.random.seed(0)
    model = DoubleExponential(
        eol_ah=eol_ah, process_noise=dict(zip(STATES, NOISE_SDS, strict=True))
    )
    start = MultivariateNormalDist(STATES, START, np.diag(START_SDS**2))
    with warnings.catch_warnings(action="ignore"):
        estimator = ParticleFilter(
            model, start, num_particles=particles, measurement_noise={"capacity": 0.01}
        )
        for observation in history:
            began = time.process_time()
            estimator.estimate(observation.cycle, {}, {"capacity": observation.capacity_ah})
        # Ours draws no noise on the way either, so progpy is spared it.
        predictor = MonteCarlo(DoubleExponential(eol_ah=eol_ah, process_noise=0))
        ends = predictor.predict(estimator.x, dt=1.0, horizon=2000.0, save_freq=1e9).time_of_event
        median = ends.median["end"]
    elapsed_s = time.process_time() - began
    assert 0.5 < median / len(history) < 2, f"progpy forecast {median} cycles from mid-life"
    return elapsed_s
