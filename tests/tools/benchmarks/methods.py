"""CPU time of one update and forecast, for each method, early and late in a long life."""

import statistics
import time

import numpy as np

from models.battery import describe_battery
from models.bundle import load_model
from models.forecast.predictor import RulPredictor
from models.forecast.registry import METHODS
from models.forecast.warm_up import compile_all
from models.observation import Observation
from tests.tools.benchmarks.measure import Figure

PF_AR_LIMIT_MS = 50.0
TIMED_CYCLES = 20
# The cycle from which forecasts are timed, and the simulated cell's life.
CASES = ((80, 150), (2500, 6000))


def milliseconds(method, model, start, life):
    prognoser = RulPredictor(describe_battery(2.0, eol_ah=1.4), model, method, seed=0)
    rng, times = np.random.default_rng(0), []
    for cycle in range(1, start + TIMED_CYCLES):
        observation = Observation(float(cycle), 2.0 - 0.6 * cycle / life + rng.normal(0, 0.004))
        began = time.process_time()
        prognoser.observe(observation)
        if cycle >= start:
            assert prognoser.prognosis().rul_cycles is not None
            times.append(1e3 * (time.process_time() - began))
    return times


def measure():
    model = load_model("generic")
    compile_all(model=model)
    for method in METHODS:
        early, late = (milliseconds(method, model, *case) for case in CASES)
        yield Figure(
            f"{method}: update and forecast",
            statistics.median(early + late),
            "ms",
            f"slowest {max(early):.2f} near cycle 80, {max(late):.2f} near cycle 2,500",
            at_most=PF_AR_LIMIT_MS if method == "pf-ar" else None,
        )
