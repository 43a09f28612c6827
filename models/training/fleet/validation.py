"""Cross-validates a fleet's model, which sets its intervals and gives its own figures.

Each held-out moment is forecast from capacity alone, and again with the health factors. Each way
gets its own calibration, and the factors are kept only if they do no harm.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from models.bundle import Model
from models.forecast.fleet.ensemble import blend
from models.forecast.fleet.model import PART, Calibration, CrossValidation, FleetModel
from models.forecast.fleet.panel import OpenedModel, open_model
from models.forecast.scores import STAGES, Scores, mean_figures
from models.training.cells import deal_folds
from models.training.fleet.calibration import fit_fleet_calibration
from models.training.fleet.held_out import HeldOutForecast, forecast_held_out, scorable_life
from models.training.fleet.records import Record

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""As `map`, but free to share the work among processes."""
Teacher = Callable[[Sequence[Record]], OpenedModel]


class ValidationParameters(Struct, frozen=True):
    folds: int = 5
    most_scored_of_a_fold: int = 40
    """Bounds the time that a large fleet takes."""
    enough_ended: float = 1 / 3
    """With fewer at their end of life, the fleet is scored at a level that half have passed."""
    factors_may_cost: float = 1.05
    """Times the error without them. A few dozen lives cannot tell smaller differences."""
    whole_fleet_spread: float = 0.93
    """The folds' regressions had four fifths of the cells. With factors to learn, the whole fleet's
    misses are smaller. This assumes that they fall as the cube root of the number of cells."""


VALIDATION = ValidationParameters()


class _Fold(NamedTuple):
    forecasts: list[HeldOutForecast]
    rival_scores: list[Scores]


class _Calibrated(NamedTuple):
    calibration: Calibration
    headline: Scores
    early: Scores | None


def validated(
    teach: Teacher,
    records: Sequence[Record],
    rival: Model | None,
    seed: int,
    progress: Callable[[float], None],
    mapper: Mapper,
) -> FleetModel:
    """The model of all the records. The `rival` is scored on the same forecasts."""
    eol_level = _scored_level(records)
    dealt = deal_folds([record.curve for record in records], VALIDATION.folds, seed)
    work = partial(_try_fold, teach, rival, records, dealt, eol_level, seed)
    count = max(dealt) + 1
    folds: list[_Fold] = []
    for fold in mapper(work, range(count)):
        folds.append(fold)
        progress(len(folds) / count)
    model = teach(records).fleet
    every = [each for fold in folds for each in fold.forecasts]
    if not any(each.stage_pct in STAGES for each in every):
        return replace(model, factor_names=())

    plain = [
        [each._replace(opinions=each.by_capacity) for each in fold.forecasts] for fold in folds
    ]
    best = alone = _calibrate(plain, model, model.calibration)
    if any(each.opinions.uses_factors for each in every):
        by_fold = [fold.forecasts for fold in folds]
        with_factors = _calibrate(by_fold, model, model.factor_calibration)
        if with_factors.headline.error <= VALIDATION.factors_may_cost * alone.headline.error:
            best = with_factors
    rival_scores = [scores for fold in folds for scores in fold.rival_scores]
    figures = CrossValidation(
        len({each.record for each in every}),
        count,
        round(eol_level, 4),
        *_rounded(best.headline),
        early_coverage=best.early and round(best.early.coverage, 4),
        capacity_alone=None if best is alone else _rounded(alone.headline),
        generic=_rounded(mean_figures(rival_scores)) if rival_scores else None,
    )
    return replace(
        model,
        calibration=alone.calibration,
        factor_calibration=replace(
            best.calibration,
            below=round(VALIDATION.whole_fleet_spread * best.calibration.below, 4),
            above=round(VALIDATION.whole_fleet_spread * best.calibration.above, 4),
        ),
        factor_names=() if best is alone else model.factor_names,
        cross_validation=figures,
    )


def is_worse_than_generic(model: Model) -> bool:
    fleet = model.data(PART, FleetModel)
    figures = fleet and fleet.cross_validation
    return bool(figures and figures.generic and figures.error > figures.generic[0])


def cross_validation_lines(model: Model) -> list[str]:
    """The model's own figures, for people."""
    fleet = model.data(PART, FleetModel)
    if fleet is None or not fleet.has_learnt:
        return ["No capacity history was long enough to teach the forecast anything."]
    figures = fleet.cross_validation
    if figures is None:
        return ["Not cross-validated: that takes two batteries, and one that has clearly faded."]
    lines = [
        f"Cross-validated in {figures.folds} folds, on {figures.cells} that fell below "
        f"{100 * figures.eol_level:.3g} % of rated:",
        f"  error {100 * figures.error:.1f} % of life, coverage {100 * figures.coverage:.0f} % "
        f"(of a 95 % interval), width {100 * figures.width:.0f} % of life",
    ]
    if figures.early_coverage is not None:
        lines.append(f"  at 5 and 10 % of life, coverage {100 * figures.early_coverage:.0f} %")
    others = {
        f"without its {len(fleet.factor_names)} health factors": figures.capacity_alone,
        "generic, on the same batteries": figures.generic,
    }
    return lines + [
        "  {}: error {:.1f} %, coverage {:.0f} %, width {:.0f} %".format(
            label, *(100 * share for share in scores)
        )
        for label, scores in others.items()
        if scores
    ]


def _scored_level(records: Sequence[Record]) -> float:
    """The fleet's end of life; when few have reached it, a level that half have passed."""
    asked = float(np.median([record.eol_level for record in records]))
    ends = np.array([record.smoothed_by_days[1][-1] for record in records])
    if np.mean(ends < asked) >= VALIDATION.enough_ended:
        return asked
    return max(asked, math.ceil(100 * (np.median(ends) + 0.005)) / 100)


def _try_fold(
    teach: Teacher,
    rival: Model | None,
    records: Sequence[Record],
    dealt: Sequence[int],
    eol_level: float,
    seed: int,
    fold: int,
) -> _Fold:
    held = [record for record, own in zip(records, dealt, strict=True) if own == fold]
    ended = [each for each in held if scorable_life(each, eol_level)]
    scored = ended[: VALIDATION.most_scored_of_a_fold]
    others = [record for record in records if record not in held]
    if not scored or not others:
        return _Fold([], [])

    def forecasts_by(model: OpenedModel) -> list[HeldOutForecast]:
        return [each for one in scored for each in forecast_held_out(model, one, eol_level, seed)]

    rival_scores = []
    if rival is not None:
        other = open_model(rival)
        rival_scores = [
            each.scores(blend(each.opinions, other.fleet.weights, other.fleet.calibration))
            for each in forecasts_by(other)
            if each.stage_pct in STAGES
        ]
    return _Fold(forecasts_by(teach(others)), rival_scores)


def _calibrate(
    by_fold: Sequence[Sequence[HeldOutForecast]], model: FleetModel, default: Calibration
) -> _Calibrated:
    """A fold's intervals are calibrated on the other folds, or its coverage would be a given."""
    headline: list[Scores] = []
    early: list[Scores] = []
    for forecasts in by_fold:
        others = [each for fold in by_fold if fold is not forecasts for each in fold]
        calibration = fit_fleet_calibration(others, model.weights, default)
        for each in forecasts:
            scores = each.scores(blend(each.opinions, model.weights, calibration))
            (headline if each.stage_pct in STAGES else early).append(scores)
    every = [each for fold in by_fold for each in fold]
    return _Calibrated(
        fit_fleet_calibration(every, model.weights, default),
        mean_figures(headline),
        mean_figures(early) if early else None,
    )


def _rounded(scores: Scores) -> tuple[float, float, float]:
    return round(scores.error, 4), round(scores.coverage, 4), round(scores.width, 4)
