"""What the cells of a battery's own fleet say of its life: a forest and a kernel regression.

Both estimate the share of its life that the battery has spent. They are fitted when the model is
opened, for the battery's own end of life and for the health factors that it has.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from models.forecast.fleet.factors import FactorFeatures
from models.forecast.fleet.forest import Forest
from models.forecast.fleet.life_network import RATIO_FLOOR, log_rul_ratio
from models.forecast.fleet.model import FleetCell
from models.forecast.fleet.moment import LAST_AGE, FadeSummary
from models.forecast.fleet.spline import KNOTS
from models.kernels.jit import Floats
from models.stats import clamp


class RegressionParameters(Struct, frozen=True, kw_only=True):
    """Features are in standard deviations of the fleet's."""

    kernel_rows: int = 800
    """Bounds the time and memory of opening a model."""
    kernel_scale: float = 0.2
    ridge: float = 0.03
    importance_power: float = 0.0
    """The kernel stretches each feature by this power of its importance to the forest."""
    forest_share: float = 0.6
    least_sd: float = 0.1
    least_level_sd: float = 0.004
    """Or a feature in which the fleet's cells agree would make any other battery a stranger."""
    least_factor_share: float = 0.5
    """Of a model's factors that a battery must have, and of its cells that must have a factor."""
    strange_factor_distance: float = 1.0
    """Factors this far from every example's come from another charger or unit, and are not used."""


REGRESSION = RegressionParameters()
_WITH_FACTORS = RegressionParameters(
    kernel_scale=0.1, ridge=0.008, importance_power=0.33, forest_share=0.55
)
"""Factors double the features, and many say nothing, so the kernel is smoother and selective."""

_FEATURES = 21
_LEVEL_FEATURES = slice(2, 6)
_TREND_FEATURES = 19
"""The rest measure noise, which tells duties apart but does not make a battery a stranger."""
_UNMEASURED = (math.nan,) * 4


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
    factor_distance: float | None = None
    """As `distance`, by the health factors. None for an estimate from capacity alone."""


class FleetExamples(NamedTuple):
    """Moments of the fleet's lives, a row each."""

    summaries: Floats
    factors: Floats
    """NaN where a factor was not measured."""
    lives: Floats
    seen_cycles: Floats
    cells: int


def examples_before(
    cells: Sequence[FleetCell], eol_level: float, factor_names: Sequence[str] = ()
) -> FleetExamples | None:
    """Those that come before the end of life; None when there are none."""
    summaries, factors, lives = [], [], []
    for cell in cells:
        life = cell.shape.life(eol_level)
        for place, summary in enumerate(cell.summaries):
            if 0 <= summary[LAST_AGE] < life:
                measured = {name: rows[place] for name, rows in cell.factors.items()}
                summaries.append(summary)
                factors.append(_factor_row(measured, factor_names))
                lives.append((life, cell.shape.seen_cycles))
    if not summaries:
        return None
    ends, seen_cycles = np.array(lives).T
    return FleetExamples(np.array(summaries), np.array(factors), ends, seen_cycles, len(cells))


class FleetRegression:
    def __init__(
        self,
        examples: FleetExamples,
        eol_level: float,
        factor_names: Sequence[str] = (),
    ) -> None:
        self._eol_level, self._factor_names = eol_level, factor_names
        self._parameters = _WITH_FACTORS if factor_names else REGRESSION
        ages = examples.summaries[:, LAST_AGE]
        left = examples.lives - ages
        self._cells, self._lives = examples.cells, (examples.lives.min(), examples.lives.max())
        self._spent = (ages + 1) / (examples.lives + 1)
        self._ratios = np.log(left / (ages + 1) + RATIO_FLOOR)
        self._guessed = np.clip((examples.lives - examples.seen_cycles) / left, 0.0, 1.0)

        shapes = np.array([_features(summary, eol_level) for summary in examples.summaries])
        features = np.ma.masked_invalid(np.hstack([shapes, examples.factors]))
        least_sd = np.full(features.shape[1], self._parameters.least_sd)
        least_sd[_LEVEL_FEATURES] = self._parameters.least_level_sd
        least_sd[_FEATURES:] = 1e-12  # Factors come in any unit.
        self._mean = features.mean(axis=0).filled(np.nan)
        self._sd = np.maximum(features.std(axis=0).filled(1.0), least_sd)
        self._rows = self._standardised(features.filled(np.nan))
        self._forest = Forest(self._rows, self._spent)
        self._fit_kernel()

    def estimate(
        self, summary: FadeSummary, factors: Mapping[str, FactorFeatures]
    ) -> FleetEstimate:
        shape = _features(summary.as_row(), self._eol_level)
        row = self._standardised(np.append(shape, _factor_row(factors, self._factor_names)))
        weights = self._forest.neighbours(row)
        by_forest = float(weights @ self._spent)
        by_kernel = self._usual_spent + float(self._similarity(row[None, :])[0] @ self._dual)
        # The regression may overshoot where a share is near 0 or 1, and the forest cannot.
        by_kernel = clamp(by_kernel, by_forest / 2, 1 - (1 - by_forest) / 3)
        life, share = summary.age / by_forest, self._parameters.forest_share
        return FleetEstimate(
            centre=share * log_rul_ratio(1 - by_forest, by_forest)
            + (1 - share) * log_rul_ratio(1 - by_kernel, by_kernel),
            spread=math.sqrt(weights @ (self._ratios - weights @ self._ratios) ** 2),
            guessed=float(weights @ self._guessed),
            distance=self._nearest(row, slice(_TREND_FEATURES)),
            outlives=math.log(max(life / self._lives[-1], self._lives[0] / life, 1.0)),
            cells=self._cells,
            factor_distance=self._nearest(row, slice(_FEATURES, None))
            if self._factor_names
            else None,
        )

    def _standardised(self, features: Floats) -> Floats:
        """A factor that is missing counts as the fleet's mean, and a far one is drawn in."""
        rows = (features - self._mean) / self._sd
        rows[..., _FEATURES:] = np.arcsinh(np.nan_to_num(rows[..., _FEATURES:]))
        return rows

    def _fit_kernel(self) -> None:
        parameters, count = self._parameters, self._spent.size
        stretch = (self._forest.importance + 1e-9) ** parameters.importance_power
        self._stretch = parameters.kernel_scale * stretch / np.sqrt(np.mean(stretch**2))
        kept = np.linspace(0, count - 1, min(count, parameters.kernel_rows)).astype(np.intp)
        self._centres = self._rows[kept] * self._stretch
        gram = self._similarity(self._rows[kept])
        gram[np.diag_indices_from(gram)] += parameters.ridge
        self._usual_spent = float(self._spent.mean())
        self._dual = np.linalg.solve(gram, self._spent[kept] - self._usual_spent)

    def _similarity(self, rows: Floats) -> Floats:
        """Of each row to each of the kernel's centres: Matérn's kernel of order 3/2."""
        rows, centres = rows * self._stretch, self._centres
        squares = (rows**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * rows @ centres.T
        scaled = np.sqrt(3 * np.maximum(squares, 0.0))
        return (1 + scaled) * np.exp(-scaled)

    def _nearest(self, row: Floats, features: slice) -> float:
        """The least root mean square difference from an example."""
        differences = self._rows[:, features] - row[features]
        return math.sqrt(np.einsum("ij,ij->i", differences, differences).min() / row[features].size)


def _factor_row(factors: Mapping[str, FactorFeatures | None], names: Sequence[str]) -> list[float]:
    return [feature for name in names for feature in factors.get(name) or _UNMEASURED]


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
