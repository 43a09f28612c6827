"""Teaches the two life networks: one on simulated batteries alone, one on measured cells."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from msgspec import Struct

from models.battery import describe_battery
from models.forecast.fleet.life_network import INPUTS, QUANTILES, RATIO_FLOOR, network_inputs
from models.forecast.fleet.moment import FIRST_AGE, LAST_AGE
from models.forecast.fleet.spline import KNOTS
from models.forecast.fleet.use_record import StressLaw
from models.kernels.jit import Floats
from models.training.cells import FadeCurve
from models.training.fleet.records import Record
from models.training.fleet.simulation import simulated_examples, simulated_fade
from models.training.network.mlp import Matrix, train_mlp
from models.training.network.tflite_writer import write_tflite

_QUANTILE_WEIGHTS = np.array([2, 1, 2], np.float32)
_UNTAUGHT_INPUTS = (
    *("seen_share", "unseen_share", "unseen_loss"),
    *("is_rated", "rated_life", "plateau"),
)
"""Every measured cell was seen from new, and has no rated life; few share a chemistry."""


class AugmentationParameters(Struct, frozen=True, kw_only=True):
    """A dozen fleets are few, so each history is reused at other lengths, depths and ends."""

    moments_of_a_cell: int = 30
    examples_of_a_fleet: int = 4000
    full_fleet_cells: int = 20
    """A smaller fleet gives fewer examples."""
    simulated_cells: int = 400
    simulated_examples: int = 24_000
    """These supply the shapes that no measured fleet has."""
    usual_life: float = 700.0
    life_sd: float = 1.0
    kept_life: float = 0.2
    """A life is redrawn about the usual one, keeping this share of its own logarithm."""
    depth_sd: float = 0.4
    usual_loss: tuple[float, float] = (0.18, 0.04)
    losses: tuple[float, float] = (0.06, 0.3)
    """From the peak to the end of life: the mean and sd, and the range."""
    blur: float = 0.2
    """Noise on every input."""
    widths: tuple[int, ...] = (32, 32)
    steps: int = 2000


AUGMENT = AugmentationParameters()


def teach_life_network(seed: int, examples: int = 800_000, passes: int = 12) -> bytes:
    """It sees simulated batteries only, so it is blind to every real one."""
    rng = np.random.default_rng(seed)
    inputs, ratios = simulated_examples(examples, rng)
    layers = train_mlp(
        inputs,
        ratios,
        (64, 64, len(QUANTILES)),
        _pinball,
        rng,
        steps=passes * examples // 256,
        batch=256,
        rate=5e-3,
        decay=0.0,
        output_bias=np.quantile(ratios, QUANTILES),
    )
    return write_tflite(layers)


def teach_measured_network(fleets: Sequence[Sequence[Record]], seed: int) -> bytes | None:
    """None without any fade to learn from."""
    examples = []
    for fleet in fleets:
        share = min(len(fleet) / AUGMENT.full_fleet_cells, 1.0)
        examples.append(_augmented(tuple(fleet), round(AUGMENT.examples_of_a_fleet * share), seed))
    if not any(ratios.size for _, ratios in examples):
        return None
    examples.append(_augmented(_simulated_fleet(seed), AUGMENT.simulated_examples, seed))
    inputs, ratios = (np.concatenate(arrays) for arrays in zip(*examples, strict=True))
    rng, taught = np.random.default_rng(seed), ~np.isin(INPUTS, _UNTAUGHT_INPUTS)
    layers = train_mlp(
        (inputs + rng.normal(0, AUGMENT.blur, inputs.shape)) * taught,
        ratios,
        (*AUGMENT.widths, len(QUANTILES)),
        _share_of_life,
        rng,
        steps=AUGMENT.steps,
        output_bias=np.quantile(ratios, QUANTILES),
    )
    layers[0].weights[~taught] = 0.0
    return write_tflite(layers)


def _pinball(outputs: Matrix, ratios: Matrix) -> Matrix:
    too_high = outputs > ratios[:, None]
    return (too_high - np.array(QUANTILES, np.float32)) * _QUANTILE_WEIGHTS


def _share_of_life(outputs: Matrix, ratios: Matrix) -> Matrix:
    """As `_pinball`, but the median's miss counts as a share of the life, as it is scored."""
    gradient = _pinball(outputs, ratios)
    left_share = np.exp(outputs[:, 1]) / (1 + np.exp(ratios))
    # The first sixth of a life counts for less, and no example for too much or for nothing.
    gradient[:, 1] *= 8 * np.minimum(left_share + 0.05, 2.0) * np.where(ratios < 1.7, 1.0, 0.3)
    return gradient


@lru_cache(maxsize=2)
def _simulated_fleet(seed: int) -> tuple[Record, ...]:
    rng, battery, records = np.random.default_rng(seed), describe_battery(1.0), []
    for cell in range(AUGMENT.simulated_cells):
        times, levels = simulated_fade(rng, gentle=cell % 3 == 0)
        shares = np.linspace(0, 1, rng.integers(20, 150))
        clean = np.interp(shares * np.interp(AUGMENT.losses[1], 1 - levels, times), times, levels)
        measured = clean + rng.normal(0, 10 ** rng.uniform(-4, -2.5), shares.size)
        curve = FadeCurve("simulated", battery, 1000 * shares, measured)
        records.append(Record(curve, curve.steps(), measured, np.zeros(shares.size)))
    return tuple(records)


@lru_cache(maxsize=64)
def _augmented(fleet: tuple[Record, ...], count: int, seed: int) -> tuple[Floats, Floats]:
    """The network's inputs, and the true ratios."""
    rng = np.random.default_rng(seed)
    cells = [_augmented_cell(record, count // len(fleet), rng) for record in fleet]
    inputs, ratios = (np.concatenate(arrays) for arrays in zip(*cells, strict=True))
    return inputs, ratios


def _augmented_cell(record: Record, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    ages, levels = record.smoothed
    peak, envelope = levels.max(), np.maximum.accumulate(levels[::-1])
    at = ages[-1] * rng.random(AUGMENT.moments_of_a_cell) ** 1.3
    stops = np.sort(np.searchsorted(record.ages, at, side="right").clip(1))
    moments = record.moments(stops.tolist(), StressLaw())
    summaries = np.array([moment.summary.as_row() for moment in moments if moment.summary])
    rows = summaries[rng.integers(len(summaries), size=2 * count)]

    deepest = min(peak - envelope[0], AUGMENT.losses[1])
    losses = rng.normal(*AUGMENT.usual_loss, len(rows))
    is_seen = (losses > AUGMENT.losses[0]) & (losses < deepest)
    losses[~is_seen] = rng.uniform(min(AUGMENT.losses[0], deepest), deepest, len(rows))[~is_seen]
    lives = np.interp(peak - losses, envelope, ages[::-1])
    kept = np.flatnonzero((lives > rows[:, LAST_AGE]) & (losses > 0.02))[:count]
    rows, ends, lives = rows[kept], peak - losses[kept], lives[kept]
    ratios = np.log((lives - rows[:, LAST_AGE]) / (rows[:, LAST_AGE] + 1) + RATIO_FLOOR)

    depths = rng.lognormal(0, AUGMENT.depth_sd, kept.size)
    stretches = (AUGMENT.usual_life / lives) ** (1 - AUGMENT.kept_life)
    stretches *= rng.lognormal(0, AUGMENT.life_sd, kept.size)
    rows[:, : KNOTS.size] *= depths[:, None]
    rows[:, [FIRST_AGE, LAST_AGE]] *= stretches[:, None]
    return network_inputs(rows, ends * depths, 0.0, 0.0), ratios
