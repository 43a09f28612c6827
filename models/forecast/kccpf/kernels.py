"""The two compiled steps of KCCPF (Gao et al. 2020): take a measurement, and look ahead.

A particle holds the two terms of eq. 17 at their present values, with their rates, so a step is
a multiplication and the numbers stay well scaled at any age. Capacity is a share of rated.

The law is linear in its level, so the level's random walk is not drawn: each particle follows
the measurements by a Kalman gain. Kendall's coefficient then ranks the particles by the shape of
their fade, and not by the luck of their noise.
"""

import math

from models.kernels.elementary import clip, fast_exp, fast_log
from models.kernels.jit import Floats, Indices, kernel
from models.kernels.particles import (
    RESAMPLE_BELOW,
    inherit,
    median_and_interval,
    normalise,
    systematic_resample,
)
from models.kernels.ranks import add_kendall
from models.kernels.rng import Rng, fill_jitter, uniform

WINDOW = 8
"""Gao's L: how many outputs are ranked."""

# The rows of a cloud. The last WINDOW are a ring of the particle's own outputs.
STEADY, STEADY_RATE, SECOND, SECOND_RATE, LIKELIHOOD, OUTPUTS = range(6)
CLOUD_ROWS = OUTPUTS + WINDOW
WORK_ROWS = 6

LEAST_SECOND = 1e-12
SLOWEST_RATE, FASTEST_RATE = 1e-8, 0.2
NEWTON_STEPS = 3


@kernel
def update(
    cloud: Floats,
    log_weights: Floats,
    weights: Floats,
    observed: Floats,
    work: Floats,
    parents: Indices,
    rng: Rng,
    slot: int,
    cycles: float,
    process_sds: tuple[float, float, float],
    measured: float,
    sd: float,
    gain: float,
    alpha: float,
) -> tuple[float, bool]:
    """Move on by `cycles` and take a measurement; gives the estimate, and whether it ranked.

    `cloud` is (CLOUD_ROWS, n), `work` (WORK_ROWS, n) and `observed` (WINDOW,); the other arrays
    are (n,). `slot` is the place in the rings, `process_sds` are this step's for the
    logarithms of b, d and the second term, and `sd` is that of the innovation.
    """
    observed[slot] = measured
    fill_jitter(rng, work[0])
    fill_jitter(rng, work[1])
    _advance(cloud, work, cycles, process_sds)
    _weigh(cloud, cloud[OUTPUTS + slot], log_weights, measured, sd, gain)
    ranked = False
    if normalise(log_weights, weights) < RESAMPLE_BELOW * weights.size:
        systematic_resample(weights, uniform(rng), parents)
        inherit(cloud, parents, work[0])
        # Eq. 15: the new weight is the likelihood times exp(alpha kcc), in place of the old.
        ranked = alpha > 0.0
        for i in range(weights.size):
            log_weights[i] = cloud[LIKELIHOOD, i] if ranked else 0.0
        if ranked:
            add_kendall(cloud[OUTPUTS:], observed, alpha, log_weights)
        normalise(log_weights, weights)
    estimate = 0.0
    for i in range(weights.size):
        estimate += weights[i] * cloud[OUTPUTS + slot, i]  # eq. 16
    return estimate, ranked


@kernel
def _advance(
    cloud: Floats, jitter: Floats, cycles: float, process_sds: tuple[float, float, float]
) -> None:
    """Eq. 22. What the walk adds to the second term it takes from the first."""
    b_sd, d_sd, second_sd = process_sds
    steady, steady_rate = cloud[STEADY], cloud[STEADY_RATE]
    second, second_rate = cloud[SECOND], cloud[SECOND_RATE]
    for i in range(steady.size):
        b = steady_rate[i] * _factor(b_sd * jitter[0, i])
        steady_rate[i] = clip(b, -FASTEST_RATE, -SLOWEST_RATE)
        d = second_rate[i] * _factor(d_sd * jitter[0, i])
        second_rate[i] = clip(d, -1.0, FASTEST_RATE)
    for i in range(steady.size):
        grown = clip(abs(second[i]) * fast_exp(second_rate[i] * cycles), LEAST_SECOND, 10.0)
        change = grown * (_factor(second_sd * jitter[1, i]) - 1.0)
        sign = math.copysign(1.0, second[i])
        second[i] = sign * (grown + change)
        steady[i] = steady[i] * fast_exp(steady_rate[i] * cycles) - sign * change


@kernel
def _weigh(
    cloud: Floats, outputs: Floats, log_weights: Floats, measured: float, sd: float, gain: float
) -> None:
    """Eq. 23 and 9, with Student's tails (4 degrees), so that no one estimate empties the cloud."""
    steady, second, likelihood = cloud[STEADY], cloud[SECOND], cloud[LIKELIHOOD]
    for i in range(outputs.size):
        innovation = measured - steady[i] - second[i]
        likelihood[i] = -2.5 * fast_log(1.0 + innovation * innovation * (0.25 / sd**2))
        steady[i] = clip(steady[i] + gain * innovation, 1e-6, 1e7)
    for i in range(outputs.size):
        outputs[i] = steady[i] + second[i]
        log_weights[i] += likelihood[i]


@kernel
def look_ahead(
    cloud: Floats, weights: Floats, future: Floats, work: Floats, threshold: float, level_sd: float
) -> tuple[float, float, float]:
    """The median and 95 % interval of the cycles until `threshold`; `work[0]` gets each particle's.

    `future` (2, n) is each particle's draw of what is still unknown: its level, in sds, and the
    stretch of time by the process noise to come.

    In logarithms the crossing is the root of g(t) = height + b t + s log(1 + ratio exp(rate t)),
    which is nearly two straight lines and bends one way only, so Newton's method needs few steps
    and no bracket.
    """
    cycles, height, ratio, rate = work[0], work[1], work[2], work[3]
    b, second, d = cloud[STEADY_RATE], cloud[SECOND], cloud[SECOND_RATE]
    for i in range(cycles.size):
        steady = clip(cloud[STEADY, i] + level_sd * future[0, i], 1e-6, 1e7)
        height[i] = steady / threshold
        ratio[i] = abs(second[i]) / (steady if second[i] > 0.0 else threshold)
    for i in range(cycles.size):
        cycles[i] = fast_log(clip((height[i] - 1.0) / ratio[i], 1.0, 1e300))
    for i in range(cycles.size):
        height[i] = fast_log(height[i])
    for i in range(cycles.size):
        rate[i] = d[i] - b[i] * (1.0 if second[i] > 0.0 else 0.0)
        # Either term alone would cross at these; the root lies just short of the sooner.
        by_knee = cycles[i] / d[i]
        cycles[i] = clip(-height[i] / b[i], 0.0, by_knee if d[i] > 0.0 else 1e300)
    for _ in range(NEWTON_STEPS):
        _newton_step(cloud, work)
    for i in range(cycles.size):
        above = cloud[STEADY, i] + level_sd * future[0, i] + second[i] > threshold
        stretched = cycles[i] * future[1, i]
        cycles[i] = stretched if above else 0.0
    return median_and_interval(cycles, weights)


@kernel
def _newton_step(cloud: Floats, work: Floats) -> None:
    b, second = cloud[STEADY_RATE], cloud[SECOND]
    cycles, height, ratio, rate, bend, g = work[0], work[1], work[2], work[3], work[4], work[5]
    # Three short loops beat one long one, which waits on its own chain of results.
    for i in range(cycles.size):
        bend[i] = ratio[i] * fast_exp(clip(rate[i] * cycles[i], -100.0, 100.0))
    for i in range(cycles.size):
        g[i] = fast_log(1.0 + bend[i])
    for i in range(cycles.size):
        sign, more = math.copysign(1.0, second[i]), 1.0 + bend[i]
        # g' = b + s rate bend / (1 + bend), turned over so that it takes one division.
        slope = clip(b[i] * more + sign * rate[i] * bend[i], -1e300, -SLOWEST_RATE)
        step = (height[i] + b[i] * cycles[i] + sign * g[i]) * (more / slope)
        cycles[i] = clip(cycles[i] - step, 0.0, 1e300)


@kernel
def _factor(x: float) -> float:
    """About exp(x) for small x, always positive, and the inverse of `_factor(-x)`."""
    return (1.0 + x * (0.5 + x / 12.0)) / (1.0 - x * (0.5 - x / 12.0))
