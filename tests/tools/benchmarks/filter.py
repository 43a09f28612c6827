"""One cycle's update and RUL distribution, in CPU time on one core."""

import time
from functools import partial

from models.bundle import load_model
from models.forecast.kccpf.forecaster import Kccpf, KccpfParameters
from models.forecast.predictor import RulPredictor
from models.observation import ForecastInput
from tests.tools.benchmarks.measure import Figure, best_of
from tests.tools.benchmarks.numpy_twin import (
    BATTERY,
    NumpyKccpf,
    forecasts,
    largest_difference,
    observations,
)

PARTICLES = Kccpf.parameters.particles
LIFE = 200


def cycle_s(make, history):
    """The mean over a life, less the first cycle, which draws the particles."""
    method = make()
    method.update(history[0], 0.0)
    began = time.process_time()
    forecasts(method, history[1:])
    return (time.process_time() - began) / (len(history) - 1)


def whole_life_s(model, method, history):
    predictor = RulPredictor(BATTERY, model, method, seed=0)
    began = time.process_time()
    for observation in history:
        predictor.update(
            ForecastInput(86_400.0 * observation.cycle, observation.cycle, observation)
        )
        predictor.prognosis()
    return time.process_time() - began


def measure():
    model, history = load_model("generic"), observations(LIFE)
    kinds = (
        Kccpf,
        NumpyKccpf,
        partial(Kccpf, parameters=KccpfParameters(particles=10 * PARTICLES)),
    )
    ours, twin, tenfold = best_of(
        15, *(partial(cycle_s, partial(kind, BATTERY, model, 0), history) for kind in kinds)
    )
    against = f"{1e6 * ours:.0f} us against"
    yield Figure(
        f"kccpf's speed over its NumPy twin, {PARTICLES:,} particles",
        twin / ours,
        "times",
        f"{against} {1e6 * twin:.0f} us",
        at_least=4,
    )
    difference = 100 * largest_difference(model, history)
    yield Figure("largest difference from the twin", difference, "% of life", at_most=0.1)
    yield Figure("kccpf, ten times the particles", tenfold / ours, "times", at_most=12)
    for method in ("kccpf", "kccpf-fleet"):
        runs = (partial(whole_life_s, model, method, observations(life)) for life in (600, 6000))
        short, long = best_of(3, *runs)
        detail = f"{1e6 * long / 6000:.0f} us a cycle, with screening and alarms"
        yield Figure(f"{method}, ten times the cycles", long / short, "times", detail, at_most=12)
