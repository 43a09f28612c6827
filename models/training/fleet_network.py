"""Teaches the life network. It sees simulated batteries only, so it is blind to every real one."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from models.forecast.fleet.lessons import NETWORK
from models.forecast.fleet.life_network import QUANTILES

TAUGHT_NETWORK = Path(__file__).with_name(NETWORK)
"""Kept with the code, since it depends on no data; every model gets a copy."""

_HIDDEN = (64, 64)
_BATCH = 256
_RATE = 5e-3
_WARM_UP_STEPS = 200
_QUANTILE_WEIGHTS = np.array([2, 1, 2], np.float32)

_Array = NDArray[np.float32]


def teach_life_network(seed: int, examples: int = 800_000, passes: int = 12) -> bytes:
    from models.training.fleet_simulation import simulated_examples
    from models.training.tflite_writer import write_tflite

    rng = np.random.default_rng(seed)
    inputs, reaches = (array.astype(np.float32) for array in simulated_examples(examples, rng))
    values: list[_Array] = []
    for before, after in pairwise((inputs.shape[1], *_HIDDEN, len(QUANTILES))):
        weights = rng.normal(0, 0.7 / np.sqrt(before), (before, after))
        values += [weights.astype(np.float32), np.zeros(after, np.float32)]
    values[-1] += np.quantile(reaches, QUANTILES)

    # Adam (Kingma and Ba 2015), with a rate that falls to nothing.
    means, squares = ([np.zeros_like(value) for value in values] for _ in range(2))
    steps = passes * examples // _BATCH
    for step in range(steps):
        rows = rng.integers(examples, size=_BATCH)
        gradients = _pinball_gradients(values, inputs[rows], reaches[rows])
        rate = _RATE * min((step + 1) / _WARM_UP_STEPS, 1 - step / steps)
        for value, gradient, mean, square in zip(values, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            value -= rate * mean / (np.sqrt(square) + 1e-7)
    wide = [value.astype(np.float64) for value in values]
    return write_tflite(list(zip(wide[::2], wide[1::2], strict=True)))


def _pinball_gradients(values: list[_Array], inputs: _Array, reaches: _Array) -> list[_Array]:
    """`values` alternates each layer's weights and bias, as the result does."""
    flows = [inputs]
    for weights, bias in zip(values[:-2:2], values[1:-2:2], strict=True):
        flows.append(np.tanh(flows[-1] @ weights + bias))
    too_high = flows[-1] @ values[-2] + values[-1] > reaches[:, None]
    slope = (too_high - np.array(QUANTILES, np.float32)) * _QUANTILE_WEIGHTS / _BATCH
    gradients: list[_Array] = []
    for layer in reversed(range(len(flows))):
        gradients[:0] = [flows[layer].T @ slope, slope.sum(axis=0)]
        if layer:
            slope = slope @ values[2 * layer].T * (1 - flows[layer] ** 2)
    return gradients
