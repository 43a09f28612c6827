"""The default method's update and forecast, against its NumPy twin, in CPU time on one core."""

import time
from functools import partial

from models.bundle import load_model
from models.forecast.fleet.forecaster import FleetKccpf
from models.forecast.fleet.particle_filter import FilterParameters
from tests.tools.benchmarks.default_twin import (
    days_left,
    in_numpy,
    largest_difference,
    monthly_steps,
)
from tests.tools.benchmarks.measure import Figure, best_of

PARTICLES = FleetKccpf.parameters.particles


class Tenfold(FleetKccpf):
    parameters = FilterParameters(particles=10 * PARTICLES)


def row_s(model, steps, kind=FleetKccpf):
    began = time.process_time()
    days_left(model, steps, kind)
    return (time.process_time() - began) / len(steps)


def measure():
    model, steps = load_model("generic"), monthly_steps(120)
    run = partial(row_s, model, steps)
    ours, twin, tenfold = best_of(3, run, in_numpy()(run), partial(run, Tenfold))
    yield Figure(
        f"kccpf-fleet's speed over its NumPy twin, {PARTICLES:,} particles",
        twin / ours,
        "times",
        f"{1e6 * ours:.0f} us against {1e6 * twin:.0f} us",
        at_least=5,
    )
    difference = 100 * largest_difference(model, steps[:24])
    yield Figure("largest difference from the twin", difference, "% of the RUL", at_most=0.1)
    yield Figure("kccpf-fleet, ten times the particles", tenfold / ours, "times", at_most=12)
