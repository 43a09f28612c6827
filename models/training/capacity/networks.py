"""Trains the NARX networks on a chemistry's full cycles, and on windows cut from them.

In training, the fed-back output is the cycle before's capacity with noise on it. A network
that saw it clean would lean on it, and drift once it had only its own output.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from msgspec import Struct

from models.capacity.layout import Factor, FullNetwork, Projection, WindowNetwork
from models.capacity.narx import full_inputs, window_inputs
from models.capacity.network_inputs import (
    FEWEST_POINTS,
    VOLTAGE_INPUTS,
    WINDOW_INPUTS,
    project,
    window_of,
)
from models.capacity.trace import Trace, Vector
from models.training.capacity.labels import LogStudy
from models.training.network.mlp import (
    Matrix,
    forward,
    side_by_side,
    squared_error,
    train_mlp,
    with_linear_path,
)
from models.training.network.tflite_writer import Layer

FACTORS: tuple[Factor, ...] = get_args(Factor)


class NarxTrainingParameters(Struct, frozen=True):
    fewest_cycles: int = 3
    full_examples: int = 2000
    """Drawn from the full cycles, each with its own noise."""
    timing_sd: float = 0.001
    """Of Gao's times, as a share of the rated capacity: about one sample's worth."""
    least_full_sd: float = 0.015
    """Added to the error in training, since the next cell will not be one of these."""

    members: int = 2
    """Of a window network's ensemble. Where they disagree, its sd grows."""
    fewest_folds: int = 2
    most_folds: int = 4
    stretches: int = 12
    """Examples are held out by battery, or for a lone one by so many stretches of its life."""
    coverage: float = 0.95
    """The share of held-out examples that must lie within two sd."""
    fewest_steps: int = 2000
    most_cuts: int = 40
    """Windows cut from one cycle. More would only repeat it."""
    feedback_sd: float = 0.2
    """The noise on the fed-back capacity."""
    ohm_sd: float = 0.05
    """How well load steps show the resistance."""
    jitter: float = 0.25
    """Of `_INPUT_NOISE`, added to each example."""
    target_scale: float = 0.1
    """About what the linear path leaves, so that the hidden layers learn at unit size."""


TRAINING = NarxTrainingParameters()

# What each input may differ by without meaning anything.
_INPUT_NOISE = dict.fromkeys(VOLTAGE_INPUTS, 0.003) | {
    "log_charge": 0.02,
    "log_c_rate": 0.1,
    "unevenness": 0.05,
    "drop_v": 0.01,
    "drop_known": 0.3,
    "starts_anchored": 0.3,
    "ends_anchored": 0.3,
}
_WINDOW_NOISE = np.array([_INPUT_NOISE[name] for name in WINDOW_INPUTS])
_IS_VOLTAGE = np.isin(WINDOW_INPUTS, VOLTAGE_INPUTS)


@dataclass(frozen=True)
class Variety:
    """How far the batteries that a network will meet may differ from those it was trained on."""

    rated_sd: float = 0.02
    """Of the logarithm of the rated capacity."""
    voltage_sd_v: float = 0.005
    contact_sd_v: float = 0.015
    """At 1C. Holders and leads differ, and a network would take their drop for wear."""
    least_sd: float = 0.035
    windows: int = 10_000
    """How many examples it takes to show that."""


def train_full(
    studies: Sequence[LogStudy],
    file: str,
    rng: np.random.Generator,
    factors: Sequence[Factor] = FACTORS,
) -> tuple[FullNetwork, list[Layer]] | None:
    """Gao's network: PCA, then a hidden layer beside a linear path."""
    rows = [
        (cycle.factors, cycle.capacity_ah / study.battery.rated_ah)
        for study in studies
        for cycle in study.cycles
        if cycle.factors
    ]
    if len(rows) < TRAINING.fewest_cycles:
        return None
    names = [name for name in factors if all(name in known for known, _ in rows)]
    chosen = rng.integers(len(rows), size=TRAINING.full_examples)
    values = np.array([[known[name] for name in names] for known, _ in rows])[chosen]
    shares = np.array([share for _, share in rows])
    # A cell of another size takes as much longer over everything, which one life cannot show.
    size = np.exp(rng.normal(0, 0.1, len(chosen)))
    values = values * size[:, None] + rng.normal(0, TRAINING.timing_sd, values.shape)
    if "to_hottest" in names:
        # A cell that starts warm, or is cooled, is hottest early, and is no smaller for it.
        values[::20, names.index("to_hottest")] *= rng.random(len(values[::20]))
    targets = shares[chosen] * size
    feedback = shares[np.maximum(chosen - 1, 0)] * size * np.exp(rng.normal(0, 0.05, len(chosen)))

    projection = _fit_projection(values, np.full(len(names), TRAINING.timing_sd))
    inputs = full_inputs(projection, values, feedback)
    line = _fit_line(inputs, targets, ridge=1e-6)
    left = targets[:, None] - forward([line], inputs)
    scale = float(left.std()) + 1e-6
    hidden, (weights, bias) = train_mlp(
        inputs, left / scale, (6, 1), squared_error, rng, steps=600, decay=0.3
    )
    layers = with_linear_path([hidden, Layer(weights * scale, bias * scale)], line)
    sd = math.hypot(
        2 * float((forward(layers, inputs)[:, 0] - targets).std()), TRAINING.least_full_sd
    )
    return FullNetwork(file, names, projection, round(sd, 4)), layers


def train_window(
    studies: Sequence[LogStudy],
    direction: Literal["charge", "discharge"],
    file: str,
    rng: np.random.Generator,
    variety: Variety,
) -> tuple[WindowNetwork, list[Layer]] | None:
    """An ensemble, with its sd widened to what other networks met on examples held from them."""
    examples = _cut_windows(studies, direction, rng, variety)
    if examples is None:
        return None
    features, targets, feedback, folds = examples
    projection = _fit_projection(features, _WINDOW_NOISE)
    inputs = window_inputs(projection, features, feedback)
    steps = max(len(inputs) // 2, TRAINING.fewest_steps)
    members = [_train_member(inputs, targets, rng, steps) for _ in range(TRAINING.members)]
    wanting = []
    for fold in np.unique(folds):
        held_out = folds == fold
        trial = _train_member(inputs[~held_out], targets[~held_out], rng, steps // 2)
        outputs = forward(trial, inputs[held_out])
        # The variance that each example lacks for its error to lie within two sd.
        wanting.append(((outputs[:, 0] - targets[held_out]) / 2) ** 2 - np.exp(2 * outputs[:, 1]))
    added = max(float(np.quantile(np.concatenate(wanting), TRAINING.coverage)), variety.least_sd**2)
    layout = WindowNetwork(file, projection, round(math.sqrt(added), 4))
    return layout, side_by_side(members)


def _train_member(
    inputs: Matrix, targets: Vector, rng: np.random.Generator, steps: int
) -> list[Layer]:
    line = _fit_line(inputs, targets, ridge=0.01)
    left = (targets[:, None] - forward([line], inputs)) / TRAINING.target_scale
    *hidden, (weights, bias) = train_mlp(inputs, left, (32, 24, 2), _likelihood, rng, steps=steps)
    units = np.array([TRAINING.target_scale, 1.0])
    last = Layer(weights * units, bias * units + [0.0, math.log(TRAINING.target_scale)])
    line = Layer(np.pad(line.weights, ((0, 0), (0, 1))), np.append(line.bias, 0.0))
    return with_linear_path([*hidden, last], line)


def _likelihood(outputs: Matrix, targets: Matrix) -> Matrix:
    """A Gaussian's negative log-likelihood in (mean, log sd), weighted by its sd.

    The weight keeps the hard examples from being given up on.
    """
    sd = np.exp(np.clip(outputs[:, 1:], -5, 3))
    score = np.clip((outputs[:, :1] - targets) / sd, -5, 5)
    return np.hstack([score, sd * (1 - score**2)])


def _cut_windows(
    studies: Sequence[LogStudy], direction: str, rng: np.random.Generator, variety: Variety
) -> tuple[Matrix, Vector, Vector, Vector] | None:
    """Features, log(capacity / charge moved), the same as fed back, and the fold of each."""
    rows, targets, feedback, folds = [], [], [], []
    for number, study in enumerate(studies):
        cycles = [
            each for each in study.cycles if len(getattr(each, direction) or ()) > FEWEST_POINTS
        ]
        cuts = min(variety.windows // len(studies), TRAINING.most_cuts * len(cycles))
        for index in rng.integers(len(cycles) or 1, size=cuts).tolist():
            cycle = cycles[index]
            leg = _cut(getattr(cycle, direction), rng)
            known = cycle.cell_ohm is not None and rng.random() < 0.6
            cell_ohm = (
                (cycle.cell_ohm or 0.0) * rng.lognormal(0, TRAINING.ohm_sd) if known else None
            )
            rated_ah = study.battery.rated_ah * math.exp(rng.normal(0, variety.rated_sd))
            window = window_of(leg, leg.moved_ah, cell_ohm, rated_ah)
            if window is None:
                continue
            contact_v = rng.normal(0, variety.contact_sd_v) * window.load_a / rated_ah
            features = replace(
                window,
                voltage_v=window.voltage_v + math.copysign(1.0, leg.moved_ah) * contact_v,
                drop_v=window.drop_v and window.drop_v + contact_v,
            ).features(rated_ah)
            volts = features[_IS_VOLTAGE]
            warp = rng.normal() + np.sin(volts * 8 + 7 * rng.random())
            features[_IS_VOLTAGE] += variety.voltage_sd_v * warp
            # Or a feature that hardly varies gets a huge weight, for the sake of its rounding.
            features += rng.normal(0, TRAINING.jitter * _WINDOW_NOISE)
            before_ah = cycles[max(index - 1, 0)].capacity_ah
            rows.append(features)
            targets.append(math.log(cycle.capacity_ah / window.moved_ah))
            feedback.append(
                math.log(before_ah / window.moved_ah) + rng.normal(0, TRAINING.feedback_sd)
            )
            folds.append(_fold(number, len(studies), index / len(cycles)))
    if (
        len(set(folds)) < TRAINING.fewest_folds
        or len(rows) < TRAINING.fewest_cycles * TRAINING.most_cuts / 2
    ):
        return None
    return np.array(rows), np.array(targets), np.array(feedback), np.array(folds)


def _fold(battery: int, batteries: int, age: float) -> int:
    """A few batteries are held out one at a time, many by halves, and a lone one by stretches."""
    if batteries == 1:
        return int(age * TRAINING.stretches) % TRAINING.fewest_folds
    return battery if batteries <= TRAINING.most_folds else battery % TRAINING.fewest_folds


def _cut(leg: Trace, rng: np.random.Generator) -> Trace:
    """Many windows begin where the leg does, seen or just missed, and some run to its end."""
    last, draw = len(leg) - FEWEST_POINTS, rng.random()
    start = 0 if draw < 0.3 else 1 if draw < 0.45 else int(rng.integers(last + 1))
    stop = len(leg) if rng.random() < 0.25 else rng.integers(start + FEWEST_POINTS, len(leg) + 1)
    return leg[start:stop]


def _fit_projection(features: Matrix, noise: Vector) -> Projection:
    """PCA in units of each feature's noise, which keeps it from blowing up what never varied."""
    mean = features.mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((features - mean) / noise, rowvar=False)))
    whitened = (axes / np.sqrt(np.maximum(variances, 0) + 1)).T[::-1] / noise
    draft = Projection(_rounded(mean), [_rounded(axis) for axis in whitened], 1.0)
    reach = np.quantile(np.linalg.norm(project(draft, features), axis=1), 0.995)
    return Projection(draft.mean, draft.axes, round(max(float(reach), 1.0), 3))


def _rounded(values: Vector) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def _fit_line(inputs: Matrix, targets: Vector, ridge: float) -> Layer:
    centre = inputs.mean(axis=0)
    centred = inputs - centre
    penalty = ridge * len(inputs) * np.eye(inputs.shape[1])
    weights = np.linalg.solve(centred.T @ centred + penalty, centred.T @ targets)
    return Layer(weights[:, None], np.array([targets.mean() - centre @ weights]))
