"""Forecasts each training cell from the others: to calibrate the interval, and to report."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from models.bundle import Model
from models.evaluation.figures import Scores, mean_figures, score, scored_cycles
from models.forecast.fleet.ensemble import EnsembleInputs, as_sister, blend
from models.forecast.fleet.forecaster import FleetKccpf
from models.forecast.fleet.life_network import from_reach, to_reach
from models.forecast.fleet.model import Calibration, CrossValidation, FleetModel
from models.observation import Observation
from models.training.cells import deal_folds
from models.training.fleet.model import lessons_part, with_sisters
from models.training.fleet.shapes import Record

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""As `map`, but free to share the work among processes."""

_FOLDS = 5
_MOST_SCORED_OF_A_FOLD = 40
_LEAST_LIFE = 10
_ENOUGH_ENDED = 1 / 3
_LEAST_FADE = 0.03
_PRIOR_CELLS = 4.0
"""The default calibration counts as this many cells."""


class _Trial(NamedTuple):
    fold: int
    cell: Record
    life: int
    cycle: int
    since_estimate: float
    views: EnsembleInputs


def cross_validate(
    base: FleetModel,
    records: Sequence[Record],
    seed: int,
    progress: Callable[[float], None],
    mapper: Mapper,
) -> tuple[Calibration, CrossValidation | None]:
    """`base` must hold none of the records. Only a life that was seen to end can be scored."""
    eol_level = _scored_level(records)
    folds = deal_folds([record.curve for record in records], _FOLDS, seed)
    count = max(folds) + 1
    trials: list[_Trial] = []
    work = partial(_try_fold, base, records, folds, eol_level, seed)
    for done, of_fold in enumerate(mapper(work, range(count if count > 1 else 0)), start=1):
        trials += of_fold
        progress(done / count)
    if not trials:
        return base.calibration, None

    # A fold's intervals are calibrated on the other folds, or its coverage would be a given.
    by_fold = [
        _calibrate([trial for trial in trials if trial.fold != fold], base.calibration)
        for fold in range(count)
    ]
    figures = mean_figures(_score(trial, by_fold[trial.fold]) for trial in trials)
    cells = len({trial.cell for trial in trials})
    report = CrossValidation(cells, count, *(round(value, 4) for value in (eol_level, *figures)))
    return _calibrate(trials, base.calibration), report


def _scored_level(records: Sequence[Record]) -> float:
    """The fleet's end of life; when few have reached it, a level that half have passed."""
    asked = float(np.median([r.curve.battery.eol_ah / r.curve.battery.rated_ah for r in records]))
    ends = np.array([record.smoothed[1][-1] for record in records])
    if np.mean(ends < asked) >= _ENOUGH_ENDED:
        return asked
    return max(asked, math.ceil(100 * (np.median(ends) + 0.005)) / 100)


def _life(record: Record, eol_level: float) -> int | None:
    """The cycle at which the smoothed record falls below the level, after some real fade."""
    ages, levels = record.smoothed
    if levels[-1] >= eol_level or levels.max() < eol_level + _LEAST_FADE:
        return None
    age = np.interp(eol_level, np.maximum.accumulate(levels[::-1]), ages[::-1])
    life = math.ceil(age - record.curve.battery.initial_cycles)
    return life if life >= _LEAST_LIFE else None


def _try_fold(
    base: FleetModel,
    records: Sequence[Record],
    folds: Sequence[int],
    eol_level: float,
    seed: int,
    fold: int,
) -> list[_Trial]:
    held = [record for record, own in zip(records, folds, strict=True) if own == fold]
    lives = [(record, life) for record in held if (life := _life(record, eol_level))]
    if not lives:
        return []
    others = [record for record in records if record not in held]
    model = Model("fold", lessons_part(with_sisters(base, others, seed)))
    return [
        trial
        for record, life in lives[:_MOST_SCORED_OF_A_FOLD]
        for trial in _try(model, record, life, eol_level, fold, seed)
    ]


def _try(
    model: Model, record: Record, life: int, eol_level: float, fold: int, seed: int
) -> list[_Trial]:
    rated_ah = record.curve.battery.rated_ah
    forecaster = FleetKccpf(replace(record.curve.battery, eol_ah=eol_level * rated_ah), model, seed)
    capacity_ah = (record.levels + record.regained) * rated_ah
    rows = np.column_stack((record.cycles, capacity_ah, record.regained * rated_ah)).tolist()
    trials, taken = [], 0
    for cycle in scored_cycles(life):
        while taken < len(rows) and rows[taken][0] <= cycle:
            forecaster.update(Observation(*rows[taken][:2]), rows[taken][2])
            taken += 1
        if taken:
            since_estimate = cycle - rows[taken - 1][0]
            trials.append(_Trial(fold, record, life, cycle, since_estimate, forecaster.views()))
    return trials


def _calibrate(trials: Sequence[_Trial], default: Calibration) -> Calibration:
    """Conformal: the interval's ends are quantiles of the held-out misses, in spreads."""
    misses, distances = [], []
    for trial in trials:
        if (view := trial.views.sisters) is not None:
            centre, spread = as_sister(view, trial.views.sister_filter)
            truth = to_reach(trial.life - trial.cycle + trial.since_estimate, trial.views.age)
            misses.append((truth - centre) / spread)
            distances.append(view.distance)
    if not misses:
        return default
    cells = len({trial.cell for trial in trials})
    share = cells / (cells + _PRIOR_CELLS)
    low, high = np.quantile(misses, (0.025, 0.975))
    # The tails rest on a cell or two each, so each also learns from the other.
    both = np.quantile(np.abs(misses), 0.95)
    strange = np.clip(2 * np.quantile(distances, 0.9), Calibration().strange_distance, 1.5)
    return Calibration(
        below=round(float(share * max(both - low, both) / 2 + (1 - share) * default.below), 4),
        above=round(float(share * max(both + high, both) / 2 + (1 - share) * default.above), 4),
        strange_distance=round(float(strange), 4),
    )


def _score(trial: _Trial, calibration: Calibration) -> Scores:
    left = from_reach(blend(trial.views, calibration), trial.views.age) - trial.since_estimate
    return score(trial.life, trial.cycle, *np.maximum(left, 0.0).tolist())
