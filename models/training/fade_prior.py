"""Fits the double-exponential law to each training cell, as the prior of the filters."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from models.bundle import Model, Part, make_part
from models.forecast.interface import HORIZON_CYCLES
from models.forecast.kccpf.fade_prior import PART, RATED_LIFE_SOH, FadeLaw, FadePrior
from models.kernels.double_exponential import cycles_to_threshold
from models.kernels.jit import Floats
from models.training.cells import FadeCurve


class FadeFitParameters(Struct, frozen=True):
    max_laws: int = 300
    """Of a larger fleet a sample is kept, so that the model stays small."""
    prior_weight_cells: float = 2.0
    """All of a prior's laws together count as this many cells."""
    max_points: int = 170
    least_points: int = 10
    least_fade: float = 0.02
    """A shorter or flatter record does not show a law."""
    deepest_soh: float = 0.55
    """What a cell does far past its end of life must not bend the fit."""
    grid: int = 40
    zooms: int = 6
    reach: int = 9
    """Each rate is tried at `grid` points, which close in to `reach` either side of the best."""
    steady_rates: tuple[float, float] = (0.005, 1.5)
    passing_rates: tuple[float, float] = (3.0, 60.0)
    knee_rates: tuple[float, float] = (1.0, 16.0)
    """Rates times the length of the record. The second term must stay apart from the first."""


FIT = FadeFitParameters()


def train_fade_prior(
    curves: Sequence[FadeCurve], prior: Model | None, seed: int
) -> dict[str, Part]:
    """The cells' own laws, with those of `prior` counting as two more cells."""
    fits = [(curve, fit_fade_law(curve)) for curve in curves]
    laws = [law for _, law in fits if law is not None]
    cells = [curve.fingerprint for curve, law in fits if law is not None]
    if len(laws) > FIT.max_laws:
        kept = np.random.default_rng(seed % 2**64).choice(len(laws), FIT.max_laws, replace=False)
        laws = [laws[index] for index in sorted(kept)]
    inherited = prior.data(PART, FadePrior) if prior else None
    if prior and inherited and len(laws) < FIT.max_laws:
        share = FIT.prior_weight_cells / sum(law.weight for law in inherited.laws)
        laws += [replace(law, weight=law.weight * share) for law in inherited.laws]
        cells += prior.parts[PART].cells
    return {PART: make_part(FadePrior(laws), cells)} if laws else {}


def fit_fade_law(curve: FadeCurve) -> FadeLaw | None:
    """The least-squares law, or None for a record too short or too flat to show one."""
    if len(curve.cycles) < FIT.least_points:
        return None
    ages, soh = _robust_points(curve)
    if len(ages) < FIT.least_points or ages[-1] <= ages[0] or soh.max() - soh[-1] < FIT.least_fade:
        return None
    span = ages[-1]
    _, a, b, c, d = min(
        _search(ages / span, soh, -1.0, FIT.passing_rates),
        _search(ages / span, soh, 1.0, FIT.knee_rates),
    )
    a, b, c, d = (float(f"{value:.5g}") for value in (a, b / span, c, d / span))
    if not (a > 0 and a + c > 0):
        return None
    # A cell that starts near the mark still has a time scale: that of losing a tenth.
    end = min(RATED_LIFE_SOH, 0.9 * (a + c))
    life = min(cycles_to_threshold(a, b, c, d, 0.0, end, HORIZON_CYCLES), HORIZON_CYCLES)
    return FadeLaw(a, b, c, d, life=round(max(life, 1.0), 1))


def _robust_points(curve: FadeCurve) -> tuple[Floats, Floats]:
    """Ages and shares of rated capacity, through a running median that removes outliers."""
    padded = np.pad(curve.capacity_ah / curve.battery.rated_ah, 2, mode="reflect")
    soh = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)
    ages = np.maximum(curve.cycles + curve.battery.initial_cycles, 0.0)
    alive = soh > min(FIT.deepest_soh, 0.9 * curve.battery.eol_ah / curve.battery.rated_ah)
    stride = math.ceil(len(soh) / FIT.max_points)
    return ages[alive][::-stride][::-1], soh[alive][::-stride][::-1]


def _search(
    times: Floats, soh: Floats, sign: float, rates: tuple[float, float]
) -> tuple[float, ...]:
    """The squared error and a, b, c, d of the best law whose d has this sign.

    Given b and d the law is linear in a and c, so only the two rates are searched, on a grid
    that closes in on its best point.
    """
    steady, second = np.geomspace(*FIT.steady_rates, FIT.grid), np.geomspace(*rates, FIT.grid)
    for _ in range(FIT.zooms):
        u, v = np.exp(np.outer(-steady, times)), np.exp(np.outer(sign * second, times))
        uu, vv, uv = (u * u).sum(axis=1)[:, None], (v * v).sum(axis=1), u @ v.T
        uy, vy = (u @ soh)[:, None], v @ soh
        with np.errstate(all="ignore"):
            c = np.nan_to_num((uu * vy - uv * uy) / (uu * vv - uv * uv), posinf=0.0, neginf=0.0)
        if sign > 0:
            c = np.minimum(c, 0.0)  # Capacity does not grow without end.
        a = (uy - c * uv) / uu
        errors = soh @ soh - a * uy - c * vy
        row, column = np.unravel_index(np.argmin(errors), errors.shape)
        b, d = -steady[row], sign * second[column]
        steady, second = _around(steady, int(row)), _around(second, int(column))
    return errors[row, column], a[row, column], b, c[row, column], d


def _around(grid: Floats, index: int) -> Floats:
    return np.geomspace(
        grid[max(index - FIT.reach, 0)], grid[min(index + FIT.reach, FIT.grid - 1)], FIT.grid
    )
