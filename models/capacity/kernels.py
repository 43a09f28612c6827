"""The filter's predict and update steps, compiled.

The prediction is an extended Kalman filter's. The update cannot be: LFP's OCV is flat, then steps,
so a tangent at the mean says nothing of what lies one sd away. But the voltage depends on the state
through just two Gaussian scalars, the position on the curve and the sum of the linear terms. So the
update integrates over the first, is exact in the second, and keeps the posterior's mean and
covariance (assumed-density filtering).
"""

import math
from typing import NamedTuple

import numpy as np

from models.capacity.ocv import TABLE_SOC
from models.capacity.states import (
    BOTTOM,
    HYSTERESIS,
    SIZE,
    SOC,
    SOC_ERROR,
    TOP,
    VOLTAGE_ERROR,
)
from models.kernels.jit import Floats, kernel

UNKNOWN_SOC, UNKNOWN_SOC_SD = 0.55, 0.3
"""A state of charge of which nothing is known."""

_NEAR_FULL = 0.95
_FIRST_SOC, _SOC_STEP = float(TABLE_SOC[0]), float(TABLE_SOC[1] - TABLE_SOC[0])
# A standard normal as a sum of narrow ones, over each of which the curve is nearly straight.
_NODE_SD = 0.15
_NODES = np.linspace(-4, 4, 33)
_WEIGHTS = np.exp(-(_NODES**2) / (2 - 2 * _NODE_SD**2))
_WEIGHTS /= _WEIGHTS.sum()


class Steps(NamedTuple):
    """One row for each interval between two points: shape (steps,) or (steps, states)."""

    counted_ah: Floats
    count_rows: Floats
    """What each state adds to the count."""
    count_variance: Floats
    idle_variance: Floats
    """The square of what the count could be, had nothing flowed."""
    decay: Floats
    drift_variance: Floats
    fade_variance: Floats
    """Relative, of a change in capacity. Shape (steps, 2): of the whole curve, and of its top."""
    lost_probability: Floats
    """That the count misses so much that the state of charge could be anything."""
    voltage_v: Floats
    """The interval's mean; NaN for a gap."""
    reading_share: Floats
    """How much of an independent reading that is."""
    voltage_rows: Floats
    voltage_variance: Floats
    top_variance: Floats
    """What is added to that near full."""
    soc_rows: Floats
    """What each state adds to the position at which the curve is read."""
    full_variance: Floats
    """Of the state of charge about 1, if the interval ends full. Otherwise infinite."""
    prior_mean: Floats
    prior_precision: Floats
    """Shape (states,): the part of the prior that is applied again after these steps."""
    plateau_soc: float
    """For this far below the step, voltages teach nothing of BOTTOM."""


class Curve(NamedTuple):
    voltage_v: Floats
    hysteresis: Floats
    step_soc: float
    least_rate: float
    """Keeps TOP and BOTTOM positive, which a Gaussian does not."""
    stray_density: float
    """Per volt, of a reading that has nothing to do with the state."""


@kernel
def run_filter(
    mean: Floats, covariance: Floats, lost: float, steps: Steps, curve: Curve, path: Floats
) -> tuple[float, float]:
    """Advance the filter in place, and write each step's state of charge and its sd to `path`.

    `lost` is the probability that the count has lost the state of charge. Gives the new one, and
    the readings' log-likelihood.
    """
    work, log_likelihood = np.empty((4, SIZE)), 0.0
    for step in range(len(steps.counted_ah)):
        moved = _predict(mean, covariance, steps, step, curve, work)
        lost += (1 - lost) * steps.lost_probability[step]
        full_variance = steps.full_variance[step]
        if (1 - mean[SOC]) ** 2 < 9 * (covariance[SOC, SOC] + full_variance) < math.inf:
            # The cell looks full, and the count does not deny it by three sd.
            _measure_state(mean, covariance, SOC, 1.0, full_variance)
            lost = 0.0
        elif not math.isnan(steps.voltage_v[step]):
            lost, likelihood = _read_voltage(
                mean, covariance, lost, steps, step, curve, moved, work
            )
            log_likelihood += steps.reading_share[step] * math.log(likelihood)
            if lost > 0.5:
                _forget_soc(mean, covariance)
                lost, _ = _read_voltage(mean, covariance, 0.0, steps, step, curve, moved, work)
        # An error that grew by degrees could excuse any voltage, and a lost count go unnoticed.
        for error in range(VOLTAGE_ERROR, SOC_ERROR + 1):
            mean[error] = min(max(mean[error], -2.0), 2.0)
        for rate in range(TOP, BOTTOM + 1):
            mean[rate] = max(mean[rate], curve.least_rate)
        path[step, 0], path[step, 1] = mean[SOC], math.sqrt(max(covariance[SOC, SOC], 0.0))
    for state in range(SIZE):
        if steps.prior_precision[state] > 0:
            _measure_state(
                mean, covariance, state, steps.prior_mean[state], 1 / steps.prior_precision[state]
            )
    return lost, log_likelihood


@kernel
def _predict(
    mean: Floats, covariance: Floats, steps: Steps, step: int, curve: Curve, work: Floats
) -> float:
    """Coulomb counting, at the top's rate above the step and the bottom's below. Gives the move."""
    jacobian, spread, before = work[0], work[1], mean[SOC]
    step_soc = curve.step_soc
    charge_ah = steps.counted_ah[step] - _dot(steps.count_rows[step], mean)
    start = TOP if before > step_soc else BOTTOM
    start_ah = (before - step_soc) / mean[start]
    end = TOP if start_ah + charge_ah > 0 else BOTTOM
    rate = mean[end]
    mean[SOC] = step_soc + (start_ah + charge_ah) * rate
    for i in range(SIZE):
        jacobian[i] = -rate * steps.count_rows[step, i]
    jacobian[SOC] = rate / mean[start]
    # On a plateau the curve's shape would pass for its length, so BOTTOM is learnt only below it.
    plateau_ah = steps.plateau_soc / mean[BOTTOM]
    # Charge that may be all noise would teach that charge moves nothing (regression dilution).
    signal = charge_ah**2 / (charge_ah**2 + steps.idle_variance[step] + 1e-30)
    jacobian[start] -= signal * _past_plateau(start_ah, plateau_ah) * rate / mean[start]
    jacobian[end] += signal * _past_plateau(start_ah + charge_ah, plateau_ah)
    _times(covariance, jacobian, spread)
    spread[SOC] = _dot(jacobian, spread) + rate**2 * steps.count_variance[step]
    for i in range(SIZE):
        covariance[SOC, i] = covariance[i, SOC] = spread[i]

    for i in range(SIZE):
        decay = steps.decay[step, i]
        if decay < 1:
            mean[i] *= decay
            for j in range(SIZE):
                covariance[i, j] *= decay
                covariance[j, i] *= decay
        covariance[i, i] += steps.drift_variance[step, i]
    for i in range(TOP, BOTTOM + 1):
        for j in range(TOP, BOTTOM + 1):
            covariance[i, j] += steps.fade_variance[step, 0] * mean[i] * mean[j]
    covariance[TOP, TOP] += steps.fade_variance[step, 1] * mean[TOP] ** 2
    if covariance[SOC, SOC] > UNKNOWN_SOC_SD**2:
        _forget_soc(mean, covariance)
        return 0.0
    return float(mean[SOC] - before)


@kernel
def _past_plateau(above_step_ah: float, plateau_ah: float) -> float:
    """Charge from the step, which stands still along the plateau and then catches up."""
    if above_step_ah > 0:
        return above_step_ah
    return max(min(5 * (above_step_ah + plateau_ah), 0.0), above_step_ah)


@kernel
def _read_voltage(
    mean: Floats,
    covariance: Floats,
    lost: float,
    steps: Steps,
    step: int,
    curve: Curve,
    moved: float,
    work: Floats,
) -> tuple[float, float]:
    """Update on one voltage. Gives the new probability of being lost, and the likelihood."""
    soc_row, voltage_row, soc_gain, voltage_gain = work[0], work[1], work[2], work[3]
    for i in range(SIZE):
        soc_row[i], voltage_row[i] = steps.soc_rows[step, i], steps.voltage_rows[step, i]
    middle = mean[SOC] - moved / 2
    voltage_row[HYSTERESIS] *= _look_up(curve.hysteresis, middle)

    # Two independent unit normals: the position, and what it leaves of the linear terms.
    _times(covariance, soc_row, soc_gain)
    _times(covariance, voltage_row, voltage_gain)
    soc = _dot(soc_row, mean) - moved / 2
    soc_sd = math.sqrt(max(_dot(soc_row, soc_gain), 0.0) + moved**2 / 12 + 1e-12)
    shared_v = _dot(voltage_row, soc_gain) / soc_sd
    linear_variance = _dot(voltage_row, voltage_gain)
    own_v = math.sqrt(max(linear_variance - shared_v**2, 1e-12))
    for i in range(SIZE):
        soc_gain[i] /= soc_sd
        voltage_gain[i] = (voltage_gain[i] - shared_v * soc_gain[i]) / own_v

    ocv, noise = steps.voltage_v[step] - _dot(voltage_row, mean), steps.voltage_variance[step]
    noise += steps.top_variance[step] * (middle > _NEAR_FULL)
    likelihood, z, e, zz, ze, ee = _integrate(curve, ocv, noise, soc, soc_sd, shared_v, own_v)
    if_lost = _integrate(
        curve, ocv, noise, UNKNOWN_SOC, UNKNOWN_SOC_SD, 0.0, math.sqrt(max(linear_variance, 0.0))
    )[0]
    total = (1 - lost) * likelihood + lost * if_lost + curve.stray_density
    # The reading moves the state as far as it is likely to be neither lost nor a stray.
    weight = steps.reading_share[step] * (1 - lost) / total
    z, e = weight * z, weight * e
    zz = weight * (zz - likelihood) - z * z
    ee = weight * (ee - likelihood) - e * e
    ze = weight * ze - z * e
    for i in range(SIZE):
        mean[i] += soc_gain[i] * z + voltage_gain[i] * e
        by_soc = soc_gain[i] * zz + voltage_gain[i] * ze
        by_voltage = soc_gain[i] * ze + voltage_gain[i] * ee
        for j in range(SIZE):
            covariance[i, j] += by_soc * soc_gain[j] + by_voltage * voltage_gain[j]
    lost += steps.reading_share[step] * lost * ((if_lost + curve.stray_density) / total - 1)
    return lost, total


@kernel
def _integrate(
    curve: Curve,
    ocv: float,
    noise_variance: float,
    soc: float,
    soc_sd: float,
    shared_v: float,
    own_v: float,
) -> tuple[float, float, float, float, float, float]:
    """The likelihood of `ocv`, and times it the posterior's E[z], E[e], E[zz], E[ze] and E[ee].

    The model is  ocv = curve(soc + soc_sd z) + shared_v z + own_v e + noise.
    """
    likelihood = sum_z = sum_e = sum_zz = sum_ze = sum_ee = 0.0
    for node in range(len(_NODES)):
        centre = _NODES[node]
        low_v = _look_up(curve.voltage_v, soc + soc_sd * (centre - _NODE_SD))
        high_v = _look_up(curve.voltage_v, soc + soc_sd * (centre + _NODE_SD))
        node_v = (high_v - low_v) / 2 + shared_v * _NODE_SD
        innovation = ocv - (low_v + high_v) / 2 - shared_v * centre
        precision = 1 / (node_v**2 + own_v**2 + noise_variance)
        weight = _WEIGHTS[node] * math.exp(-(innovation**2) * precision / 2)
        weight *= math.sqrt(precision / math.tau)
        z_gain, e_gain = _NODE_SD * node_v * precision, own_v * precision
        z, e = centre + z_gain * innovation, e_gain * innovation
        likelihood += weight
        sum_z += weight * z
        sum_e += weight * e
        sum_zz += weight * (z * z + _NODE_SD**2 - z_gain * _NODE_SD * node_v)
        sum_ze += weight * (z * e - z_gain * own_v)
        sum_ee += weight * (e * e + 1 - e_gain * own_v)
    return likelihood, sum_z, sum_e, sum_zz, sum_ze, sum_ee


@kernel
def _measure_state(
    mean: Floats, covariance: Floats, state: int, value: float, variance: float
) -> None:
    """The Kalman update for a direct reading of one state."""
    innovation, innovation_variance = value - mean[state], covariance[state, state] + variance
    spread = covariance[state].copy()
    for i in range(SIZE):
        gain = spread[i] / innovation_variance
        mean[i] += gain * innovation
        for j in range(SIZE):
            covariance[i, j] -= gain * spread[j]


@kernel
def _forget_soc(mean: Floats, covariance: Floats) -> None:
    for i in range(SIZE):
        covariance[SOC, i] = covariance[i, SOC] = 0.0
    mean[VOLTAGE_ERROR] = mean[SOC_ERROR] = 0.0
    mean[SOC], covariance[SOC, SOC] = UNKNOWN_SOC, UNKNOWN_SOC_SD**2


@kernel
def _look_up(table: Floats, soc: float) -> float:
    place = (soc - _FIRST_SOC) / _SOC_STEP
    place = min(place, len(table) - 1.001) if place > 0 else 0.0
    index = int(place)
    return float(table[index] + (place - index) * (table[index + 1] - table[index]))


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(SIZE):
        total += left[i] * right[i]
    return total


@kernel
def _times(matrix: Floats, vector: Floats, product: Floats) -> None:
    """The matrix is symmetric, and the vector mostly zeros."""
    for i in range(SIZE):
        product[i] = 0.0
    for j in range(SIZE):
        if vector[j] != 0:
            for i in range(SIZE):
                product[i] += matrix[j, i] * vector[j]
