"""Small tanh networks, trained by Adam, and ways to join several into one."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from models.training.network.tflite_writer import Layer

Matrix = NDArray[np.float64]
LossGradient = Callable[[Matrix, Matrix], Matrix]
"""From a batch's outputs and targets to each example's gradient with respect to its outputs."""

_MOMENTUM, _SECOND_MOMENTUM = 0.9, 0.99
# tanh(x) is x to a millionth below this, which lets a linear path pass through tanh layers.
_LINEAR_SCALE = 2e-4


def squared_error(outputs: Matrix, targets: Matrix) -> Matrix:
    return outputs - targets


def forward(layers: Sequence[Layer], inputs: Matrix) -> Matrix:
    """Shape (examples, inputs) to shape (examples, outputs)."""
    for weights, bias in layers[:-1]:
        inputs = np.tanh(inputs @ weights + bias)
    return inputs @ layers[-1].weights + layers[-1].bias


def _fill_gradients(
    layers: Sequence[Layer],
    gradients: Sequence[Layer],
    inputs: Matrix,
    targets: Matrix,
    loss_gradient: LossGradient,
) -> None:
    """Back-propagate one batch, and write its sums into `gradients`, shaped like `layers`."""
    flows = [inputs]
    for weights, bias in layers[:-1]:
        flows.append(np.tanh(flows[-1] @ weights + bias))
    error = loss_gradient(flows[-1] @ layers[-1].weights + layers[-1].bias, targets)
    for depth in reversed(range(len(layers))):
        np.matmul(flows[depth].T, error, out=gradients[depth].weights)
        error.sum(axis=0, out=gradients[depth].bias)
        if depth:
            error = (error @ layers[depth].weights.T) * (1 - flows[depth] ** 2)


def train_mlp(
    inputs: Matrix,
    targets: Matrix,
    widths: Sequence[int],
    loss_gradient: LossGradient,
    rng: np.random.Generator,
    *,
    steps: int,
    batch: int = 128,
    rate: float = 0.01,
    decay: float = 0.01,
    output_bias: Matrix | float = 0.0,
) -> list[Layer]:
    """Adam (Kingma and Ba 2015) with weight decay, at a rate that falls to zero as a cosine.

    `widths` are the hidden layers' and the output's. Before training it gives `output_bias`.
    """
    shapes = list(pairwise([inputs.shape[1], *widths]))
    values = np.zeros(sum((rows + 1) * columns for rows, columns in shapes), np.float32)
    slopes, mean, square = np.zeros((3, len(values)), np.float32)
    layers, gradients = _views(values, shapes), _views(slopes, shapes)
    for weights, _ in layers[:-1]:
        weights[:] = rng.normal(0, 0.7 / np.sqrt(len(weights)), weights.shape)
    layers[-1].bias[:] = output_bias
    inputs, targets = inputs.astype(np.float32), targets.astype(np.float32)

    for step in range(steps):
        chosen = rng.integers(len(inputs), size=batch)
        _fill_gradients(layers, gradients, inputs[chosen], targets[chosen], loss_gradient)
        mean += (1 - _MOMENTUM) * (slopes - mean)
        square += (1 - _SECOND_MOMENTUM) * (slopes**2 - square)
        pace = float(rate * min(1, (step + 1) / 100) * (1 + np.cos(np.pi * step / steps)) / 2)
        values -= pace * (mean / (np.sqrt(square) + 1e-6) + decay * values)
    return [Layer(weights.astype(np.float64), bias.astype(np.float64)) for weights, bias in layers]


def side_by_side(networks: Sequence[Sequence[Layer]]) -> list[Layer]:
    """One network that gives the outputs of all these, which share their inputs and depth."""
    joined = []
    for depth, layers in enumerate(zip(*networks, strict=True)):
        blocks = [layer.weights for layer in layers]
        weights = _block_diagonal(blocks) if depth else np.hstack(blocks)
        joined.append(Layer(weights, np.concatenate([layer.bias for layer in layers])))
    return joined


def with_linear_path(layers: Sequence[Layer], line: Layer) -> list[Layer]:
    """Add a linear function of the inputs to the outputs, since tanh units cannot extrapolate."""
    outputs = len(line.bias)
    passing = [Layer(np.eye(outputs), np.zeros(outputs))] * (len(layers) - 2)
    first = Layer(line.weights * _LINEAR_SCALE, np.zeros(outputs))
    last = Layer(np.eye(outputs) / _LINEAR_SCALE, line.bias)
    *hidden, (weights, bias) = side_by_side([layers, [first, *passing, last]])
    return [*hidden, Layer(weights[:, :outputs] + weights[:, outputs:], bias[:outputs] + line.bias)]


def _views(values: NDArray[np.float32], shapes: Sequence[tuple[int, int]]) -> list[Layer]:
    """Layers that share one array, so that Adam takes a single step for them all."""
    sizes = [size for rows, columns in shapes for size in (rows * columns, columns)]
    parts = np.split(values, np.cumsum(sizes)[:-1])
    return [Layer(parts[2 * n].reshape(shape), parts[2 * n + 1]) for n, shape in enumerate(shapes)]  # type: ignore[arg-type]


def _block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    return np.block(
        [
            [
                row if i == j else np.zeros((len(row), other.shape[1]))
                for j, other in enumerate(blocks)
            ]
            for i, row in enumerate(blocks)
        ]
    )
