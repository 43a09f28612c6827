"""Gao et al.'s filter on their reduced model, whose one state is capacity (section 3.3).

The product's `kccpf` keeps the law's parameters in each particle instead, so that its interval
holds their uncertainty too.
"""

import numpy as np

from models.forecast.kccpf.kernels import WINDOW
from models.forecast.papers.history import CapacitySeries
from models.kernels.jit import Floats
from models.kernels.particles import RESAMPLE_BELOW, normalise, systematic_resample
from models.kernels.ranks import add_kendall


def step_ahead(capacity: Floats, law: Floats, cycle: float) -> Floats:
    """Equation 18. The paper prints exp(d (k - 1)); only exp(d k) follows from equation 17."""
    _, b, c, d = law
    return capacity * np.exp(b) + c * np.exp(d * cycle) * (1 - np.exp(b - d))


def track(
    series: CapacitySeries,
    law: Floats,
    process_sd: float,
    measurement_sd: float,
    alpha: float,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Equally likely capacities at the last cycle. With `alpha` 0 it is the plain filter."""
    outputs = np.tile(series.soh[0] + measurement_sd * rng.standard_normal(count), (WINDOW, 1))
    log_weights, weights = np.zeros(count), np.zeros(count)
    parents = np.zeros(count, np.uint32)
    for k in range(1, len(series.soh)):
        # Equation 19.
        moved = step_ahead(outputs[-1], law, series.cycles[k]) + rng.normal(0, process_sd, count)
        outputs = np.vstack([outputs[1:], moved])
        likelihood = -0.5 * ((series.soh[k] - moved) / measurement_sd) ** 2  # equation 20
        log_weights += likelihood  # equation 9
        if normalise(log_weights, weights) < RESAMPLE_BELOW * count:  # equations 10 and 11
            systematic_resample(weights, rng.random(), parents)
            outputs, log_weights = np.ascontiguousarray(outputs[:, parents]), np.zeros(count)
            if alpha and k + 1 >= WINDOW:
                log_weights = likelihood[parents]  # equation 15
                add_kendall(outputs, series.soh[k + 1 - WINDOW : k + 1], alpha, log_weights)
    normalise(log_weights, weights)
    systematic_resample(weights, rng.random(), parents)
    return outputs[-1, parents]


def extrapolate(
    capacity: Floats, law: Floats, cycles: Floats, process_sd: float, rng: np.random.Generator
) -> Floats:
    """Step 7: equation 19 run on from `cycles[0]`, a row for each particle."""
    paths = [capacity]
    for cycle in cycles[1:]:
        paths.append(step_ahead(paths[-1], law, cycle) + rng.normal(0, process_sd, len(capacity)))
    return np.column_stack(paths)
