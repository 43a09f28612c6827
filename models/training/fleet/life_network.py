"""Teaches the life network. It sees simulated batteries only, so it is blind to every real one."""

from itertools import pairwise

import numpy as np

from models.forecast.fleet.life_network import QUANTILES
from models.training.fleet.simulation import simulated_examples
from models.training.network.mlp import Matrix, fill_gradients
from models.training.network.tflite_writer import Layer, write_tflite

_HIDDEN = (64, 64)
_BATCH = 256
_RATE = 5e-3
_WARM_UP_STEPS = 200
_QUANTILE_WEIGHTS = np.array([2, 1, 2], np.float32)


def teach_life_network(seed: int, examples: int = 800_000, passes: int = 12) -> bytes:
    rng = np.random.default_rng(seed)
    inputs, reaches = (array.astype(np.float32) for array in simulated_examples(examples, rng))
    values: list[Matrix] = []
    for before, after in pairwise((inputs.shape[1], *_HIDDEN, len(QUANTILES))):
        weights = rng.normal(0, 0.7 / np.sqrt(before), (before, after))
        values += [weights.astype(np.float32), np.zeros(after, np.float32)]
    values[-1] += np.quantile(reaches, QUANTILES)

    # Adam (Kingma and Ba 2015), with a rate that falls to nothing.
    gradients, means, squares = ([np.zeros_like(value) for value in values] for _ in range(3))
    layers, slopes = _as_layers(values), _as_layers(gradients)
    steps = passes * examples // _BATCH
    for step in range(steps):
        rows = rng.integers(examples, size=_BATCH)
        fill_gradients(layers, slopes, inputs[rows], reaches[rows], _pinball)
        rate = _RATE * min((step + 1) / _WARM_UP_STEPS, 1 - step / steps)
        for value, gradient, mean, square in zip(values, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            value -= rate * mean / (np.sqrt(square) + 1e-7)
    return write_tflite(_as_layers([value.astype(np.float64) for value in values]))


def _as_layers(values: list[Matrix]) -> list[Layer]:
    """`values` alternates each layer's weights and bias."""
    return list(map(Layer, values[::2], values[1::2]))


def _pinball(outputs: Matrix, reaches: Matrix) -> Matrix:
    too_high = outputs > reaches[:, None]
    return (too_high - np.array(QUANTILES, np.float32)) * _QUANTILE_WEIGHTS / _BATCH
