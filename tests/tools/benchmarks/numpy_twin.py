"""KCCPF's two steps in vectorised NumPy: the same algorithm, draws and answers as the kernels.

It takes its noise from the same compiled generator, which is faster than any of NumPy's, so the
comparison leans its way.
"""

import numpy as np

from models.battery import describe_battery
from models.forecast.kccpf import kernels as k
from models.forecast.kccpf.forecaster import Kccpf
from models.kernels.particles import RESAMPLE_BELOW
from models.kernels.rng import fill_jitter, uniform
from models.observation import Observation
from tests.models.forecast.made_up import steady_fade

BATTERY = describe_battery(2.0)

_FIRST, _SECOND = np.triu_indices(k.WINDOW, 1)
_LEVELS = np.array([0.025, 0.5, 0.975])


def update(
    cloud, log_weights, weights, observed, work, parents, rng, slot, cycles, process_sds, measured,
    sd, gain, alpha,
):  # fmt: skip
    observed[slot] = measured
    fill_jitter(rng, work[0])
    fill_jitter(rng, work[1])
    steady, b, second, d, likelihood = cloud[: k.OUTPUTS]
    b *= np.exp(work[0] * process_sds[0])
    np.minimum(np.maximum(b, -k.FASTEST_RATE, out=b), -k.SLOWEST_RATE, out=b)
    d *= np.exp(work[0] * process_sds[1])
    np.minimum(np.maximum(d, -1.0, out=d), k.FASTEST_RATE, out=d)
    grown = np.minimum(np.maximum(np.abs(second) * np.exp(d * cycles), k.LEAST_SECOND), 10.0)
    np.copysign(grown, second, out=grown)
    np.multiply(grown, np.exp(work[1] * process_sds[2]), out=second)
    level = steady * np.exp(b * cycles) + grown

    innovation = measured - level
    np.multiply(np.log(1.0 + innovation * innovation * (0.25 / sd**2)), -2.5, out=likelihood)
    np.maximum(level + gain * innovation - second, 1e-6, out=steady)
    np.add(steady, second, out=cloud[k.OUTPUTS + slot])
    log_weights += likelihood

    ranked, count = False, weights.size
    if _normalise(log_weights, weights) < RESAMPLE_BELOW * count:
        chosen = np.cumsum(weights).searchsorted((np.arange(count) + uniform(rng)) / count)
        cloud[:] = cloud.take(chosen, axis=1, mode="clip")
        ranked = alpha > 0.0
        log_weights[:] = (
            likelihood + alpha * _kendall(cloud[k.OUTPUTS :], observed) if ranked else 0
        )
        _normalise(log_weights, weights)
    return float(weights @ cloud[k.OUTPUTS + slot]), ranked


def _normalise(log_weights, weights):
    log_weights -= log_weights.max()
    np.exp(log_weights, out=weights)
    weights *= 1.0 / weights.sum()
    return 1.0 / (weights @ weights)


def _kendall(outputs, observed):
    agreement = np.sign(observed[_FIRST] - observed[_SECOND]) / _FIRST.size
    return agreement @ np.sign(outputs[_FIRST] - outputs[_SECOND])


def look_ahead(cloud, weights, future, work, threshold, level_sd):
    _, b, second, d = cloud[: k.LIKELIHOOD]
    steady = np.maximum(cloud[k.STEADY] + level_sd * future[0], 1e-6)
    adds, size = second > 0.0, np.abs(second)
    ratio = size / np.where(adds, steady, threshold)
    height = np.log(steady * (1.0 / threshold))
    by_knee = np.log(np.maximum((steady - threshold) / size, 1.0)) / d
    cycles = np.minimum(np.maximum(-height / b, 0.0), np.where(d > 0.0, by_knee, np.inf))
    sign, rate = np.sign(second), d - adds * b
    signed_rate = sign * rate
    for _ in range(k.NEWTON_STEPS):
        bend = ratio * np.exp(np.minimum(np.maximum(rate * cycles, -100.0), 100.0))
        more = 1.0 + bend
        g = height + b * cycles + sign * np.log(more)
        slope = np.minimum(b * more + signed_rate * bend, -k.SLOWEST_RATE)
        cycles = np.maximum(cycles - g * more / slope, 0.0)
    cycles = np.multiply(cycles * future[1], steady + second > threshold, out=work[0])
    order = cycles.argsort()
    return tuple(cycles[order[weights[order].cumsum().searchsorted(_LEVELS)]].tolist())


class NumpyKccpf(Kccpf):
    _update = staticmethod(update)
    _look_ahead = staticmethod(look_ahead)


def observations(life):
    soh = steady_fade(life - 1, life, noise=0.002)
    return [Observation(row + 1.0, 2.0 * float(share)) for row, share in enumerate(soh)]


def forecasts(method, history):
    found = []
    for observation in history:
        method.update(observation, 0.0)
        found.append(method.forecast())
    return found


def largest_difference(model, history):
    """Between the kernels' medians and bounds and the twin's, as a share of the life."""
    ours, twins = (
        np.array([(f.median, f.low, f.high) for f in forecasts(kind(BATTERY, model, 0), history)])
        for kind in (Kccpf, NumpyKccpf)
    )
    differ = ours != twins
    return abs(ours[differ] - twins[differ]).max(initial=0.0) / len(history)
