"""Teaches the life network. It sees simulated batteries only, so it is blind to every real one."""

import numpy as np

from models.forecast.fleet.life_network import QUANTILES
from models.training.fleet.simulation import simulated_examples
from models.training.network.mlp import Matrix, train_mlp
from models.training.network.tflite_writer import write_tflite

_HIDDEN = (64, 64)
_BATCH = 256
_RATE = 5e-3
_QUANTILE_WEIGHTS = np.array([2, 1, 2], np.float32)


def teach_life_network(seed: int, examples: int = 800_000, passes: int = 12) -> bytes:
    rng = np.random.default_rng(seed)
    inputs, reaches = simulated_examples(examples, rng)
    layers = train_mlp(
        inputs,
        reaches,
        (*_HIDDEN, len(QUANTILES)),
        _pinball,
        rng,
        steps=passes * examples // _BATCH,
        batch=_BATCH,
        rate=_RATE,
        decay=0.0,
        output_bias=np.quantile(reaches, QUANTILES),
    )
    return write_tflite(layers)


def _pinball(outputs: Matrix, reaches: Matrix) -> Matrix:
    too_high = outputs > reaches[:, None]
    return (too_high - np.array(QUANTILES, np.float32)) * _QUANTILE_WEIGHTS / _BATCH
