"""What the cells of a battery's own fleet say of its life: a forest and a kernel regression.

Both are fitted when the model is opened, for the battery's own end of life. Both estimate the
share of its life that the battery has spent.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.forecast.fleet.forest import Forest
from models.forecast.fleet.history import FadeSummary
from models.forecast.fleet.life_network import RATIO_FLOOR, log_rul_ratio
from models.forecast.fleet.model import FleetCell
from models.forecast.fleet.spline import KNOTS
from models.kernels.jit import Floats, kernel

_KERNEL_ROWS = 800
_KERNEL_SCALE = 0.2 * math.sqrt(3)
_RIDGE = 0.03
_FOREST_SHARE = 0.6

_FEATURES = 21
_LEVEL_FEATURES = slice(2, 6)
_TREND_FEATURES = 19
"""The rest measure noise, which tells duties apart but does not make a battery a stranger."""
_LEAST_SD, _LEAST_LEVEL_SD = 0.1, 0.004


class FleetEstimate(NamedTuple):
    centre: float
    """A `log_rul_ratio`."""
    spread: float
    """Of that ratio, among the examples that the forest finds alike."""
    guessed: float
    """The share of those examples' remaining lives that was forecast rather than measured."""
    distance: float
    """To the most similar moment of any cell's life."""
    outlives: float
    """How far the forest's life lies outside the range of the fleet's, as a logarithm."""
    cells: int


class FleetExamples(NamedTuple):
    """Moments of the fleet's lives, a row each."""

    summaries: Floats
    lives: Floats
    seen_cycles: Floats
    cells: int


def examples_before(cells: Sequence[FleetCell], eol_level: float) -> FleetExamples | None:
    """Those that come before the end of life; None when there are none."""
    rows = [
        (*summary, life, cell.shape.seen_cycles)
        for cell in cells
        for life in [cell.shape.life(eol_level)]
        for summary in cell.summaries
        if 0 <= summary[KNOTS.size + 1] < life
    ]
    if not rows:
        return None
    table = np.array(rows)
    return FleetExamples(table[:, :-2].copy(), table[:, -2], table[:, -1], len(cells))


class FleetRegression:
    def __init__(self, examples: FleetExamples, eol_level: float) -> None:
        self._eol_level = eol_level
        ages = examples.summaries[:, KNOTS.size + 1]
        left = examples.lives - ages
        self._cells, self._lives = examples.cells, (examples.lives.min(), examples.lives.max())
        self._spent = (ages + 1) / (examples.lives + 1)
        self._ratios = np.log(left / (ages + 1) + RATIO_FLOOR)
        self._guessed = np.clip((examples.lives - examples.seen_cycles) / left, 0.0, 1.0)

        features = np.array([_features(summary, eol_level) for summary in examples.summaries])
        least_sd = np.full(_FEATURES, _LEAST_SD)
        least_sd[_LEVEL_FEATURES] = _LEAST_LEVEL_SD
        self._mean, self._sd = features.mean(axis=0), np.maximum(features.std(axis=0), least_sd)
        self._rows = (features - self._mean) / self._sd
        self._forest = Forest(self._rows, self._spent)

        self._kept = np.linspace(0, ages.size - 1, min(ages.size, _KERNEL_ROWS)).astype(np.intp)
        kept = self._rows[self._kept]
        gram = np.array([_similarity(_distances(kept, row)[0]) for row in kept])
        gram[np.diag_indices_from(gram)] += _RIDGE
        self._usual_spent = float(self._spent.mean())
        self._dual = np.linalg.solve(gram, self._spent[self._kept] - self._usual_spent)

    def estimate(self, summary: FadeSummary) -> FleetEstimate:
        features = _features(summary.as_row(), self._eol_level)
        row = (features - self._mean) / self._sd
        distances, nearest = _distances(self._rows, row)
        weights = self._forest.neighbours(row)
        by_forest = float(weights @ self._spent)
        by_kernel = self._usual_spent + float(_similarity(distances[self._kept]) @ self._dual)
        # The regression may overshoot where a share is near 0 or 1, and the forest cannot.
        by_kernel = min(max(by_kernel, by_forest / 2), 1 - (1 - by_forest) / 3)
        life = summary.age / by_forest
        return FleetEstimate(
            centre=_FOREST_SHARE * log_rul_ratio(1 - by_forest, by_forest)
            + (1 - _FOREST_SHARE) * log_rul_ratio(1 - by_kernel, by_kernel),
            spread=math.sqrt(weights @ (self._ratios - weights @ self._ratios) ** 2),
            guessed=float(weights @ self._guessed),
            distance=nearest,
            outlives=math.log(max(life / self._lives[-1], self._lives[0] / life, 1.0)),
            cells=self._cells,
        )


def _similarity(distances: Floats) -> Floats:
    """Matérn's kernel of order 3/2."""
    scaled = _KERNEL_SCALE * distances
    return (1 + scaled) * np.exp(-scaled)


@kernel
def _distances(rows: Floats, row: Floats) -> tuple[Floats, float]:
    """The distance to each of `rows`, and the least root mean square over the trend alone."""
    distances, nearest = np.empty(rows.shape[0]), math.inf
    for i in range(rows.shape[0]):
        total = 0.0
        for k in range(_TREND_FEATURES):
            total += (rows[i, k] - row[k]) ** 2
        nearest = min(nearest, total)
        for k in range(_TREND_FEATURES, _FEATURES):
            total += (rows[i, k] - row[k]) ** 2
        distances[i] = math.sqrt(total)
    return distances, math.sqrt(nearest / _TREND_FEATURES)


def _features(row: Floats, eol_level: float) -> Floats:
    """From `FadeSummary.as_row`: age, levels, slopes, bends, how late the record starts, noise."""
    summary = row.tolist()
    first_age, last_age, _, noise, scatter, _ = summary[KNOTS.size :]
    first, latest, peak = summary[0], summary[KNOTS.size - 1], max(summary[: KNOTS.size])
    age, margin = last_age + 1.0, max(latest - eol_level, 1e-3)
    return np.array(
        (
            math.log(age),
            math.log(margin),
            latest,
            first,
            peak,
            peak - latest,
            _fade(summary, 0, 2, 0.02),
            _fade(summary, 2, 4, 0.02),
            _fade(summary, 4, 6, 0.02),
            _fade(summary, 6, 8, 0.02),
            _fade(summary, 8, 11, 0.02),
            _fade(summary, 10, 11, 0.02),
            _fade(summary, 8, 11, margin / 3),
            _fade(summary, 5, 11, margin / 3),
            _fade(summary, 7, 11, age / 20_000),
            _fade(summary, 8, 11, 0.02) - _fade(summary, 6, 8, 0.02),
            _fade(summary, 7, 11, 0.02) - _fade(summary, 4, 7, 0.02),
            _fade(summary, 9, 11, 0.02) - _fade(summary, 7, 9, 0.02),
            5 * first_age / (age + 10),
            math.log(max(noise - 1.5e-4, 1e-5)),
            math.log(abs(scatter) + 1e-5),
        )
    )


def _fade(levels: list[float], start: int, stop: int, unit: float) -> float:
    """The slope between two knots in `unit`s, on a scale that turns logarithmic."""
    return math.asinh((levels[start] - levels[stop]) / (KNOTS[stop] - KNOTS[start]) / unit)
