"""Trains the part of a model that kccpf-fleet reads, for one fleet.

Batteries in service correct the filter's prior for their chemistry. Every battery that cycles also
becomes a cell of the fleet's regression, whose weight and interval come from cross-validation.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from models.bundle import Model, Part
from models.evaluation.figures import STAGES, mean_figures
from models.forecast.fleet.ensemble import blend
from models.forecast.fleet.model import (
    MEASURED_NETWORK,
    PART,
    Calibration,
    CrossValidation,
    FleetModel,
)
from models.forecast.fleet.panel import OpenedModel
from models.training.cells import FadeCurve, deal_folds
from models.training.fleet.calibration import fit_fleet_calibration
from models.training.fleet.held_out import HeldOutForecast, forecast_held_out, scorable_life
from models.training.fleet.parts import fleet_part, opened
from models.training.fleet.priors import WITHIN_A_FLEET, is_in_service, with_service_priors
from models.training.fleet.records import Record, record_of
from models.training.fleet.shapes import fleet_cells

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""As `map`, but free to share the work among processes."""

MOST_CELLS = 400
"""Of a larger fleet, a random sample this large is kept, so that a model opens quickly."""

_FOLDS = 5
_MOST_SCORED_OF_A_FOLD = 40
_MOST_TEACHERS_OF_A_PRIOR = 60
_ENOUGH_ENDED = 1 / 3


@dataclass(frozen=True)
class _Start:
    """What training builds on."""

    model: FleetModel
    measured_network: bytes | None
    fleet_size: int
    seed: int

    @cached_property
    def general(self) -> OpenedModel:
        return opened(replace(self.model, fleet_cells=[]), self.measured_network)

    def taught(self, records: Sequence[Record]) -> FleetModel:
        in_service = [record for record in records if is_in_service(record)]
        by_chemistry: dict[str | None, list[Record]] = {}
        for record in in_service[:_MOST_TEACHERS_OF_A_PRIOR]:
            by_chemistry.setdefault(record.curve.battery.chemistry, []).append(record)
        fleets, known = list(by_chemistry.values()), self.model.fleet_cells
        model = with_service_priors(self.model, fleets, WITHIN_A_FLEET, self.seed)
        donors = [cell.shape for cell in known]
        cells = fleet_cells(records, self.general, donors, self.fleet_size, self.seed)
        return replace(model, fleet_cells=known + cells)


def train_fleet(
    curves: Sequence[FadeCurve],
    prior: Model | None,
    seed: int,
    progress: Callable[[float], None] | None = None,
    mapper: Mapper = map,
) -> dict[str, Part]:
    """The curves are one fleet; their batteries may be worn out or still alive."""
    report = progress or (lambda _done: None)
    # Sorted first, so that neither the files' order nor their names matter.
    ordered = sorted(curves, key=lambda curve: (curve.fingerprint, curve.cycles.size))
    sample = np.random.default_rng(seed).permutation(len(ordered))[:MOST_CELLS]
    records = []
    for done, record in enumerate(mapper(record_of, [ordered[i] for i in sample]), start=1):
        if record:
            records.append(record)
        report(0.3 * done / len(sample))

    inherited = prior.parts.get(PART) if prior else None
    network = inherited.networks.get(MEASURED_NETWORK) if inherited else None
    model = _model_without(prior, {curve.fingerprint for curve in curves})
    model = replace(model, fleet_cells=model.fleet_cells[: MOST_CELLS - len(records)])
    if records:
        start = _Start(model, network, len(model.fleet_cells) + len(records), seed)
        calibration, figures = _cross_validate(
            start, records, lambda done: report(0.3 + 0.65 * done), mapper
        )
        model = replace(start.taught(records), calibration=calibration, cross_validation=figures)
    report(1.0)
    seen = [*(inherited.cells if inherited else ()), *(curve.fingerprint for curve in curves)]
    return fleet_part(model, network, seen)


def has_learnt(model: FleetModel) -> bool:
    return bool(model.fleet_cells or model.service_priors)


def cross_validation_lines(model: Model) -> list[str]:
    """The model's own figures, for people."""
    fleet = model.data(PART, FleetModel)
    if fleet is None or not has_learnt(fleet):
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
    return lines


def _model_without(prior: Model | None, cells: set[str]) -> FleetModel:
    """The prior less these cells, so that its regression cannot flatter their figures."""
    known = (prior.data(PART, FleetModel) if prior else None) or FleetModel()
    others = [cell for cell in known.fleet_cells if cell.shape.cell not in cells]
    calibration = known.calibration if len(others) == len(known.fleet_cells) else Calibration()
    return replace(known, fleet_cells=others, calibration=calibration, cross_validation=None)


def _cross_validate(
    start: _Start, records: Sequence[Record], progress: Callable[[float], None], mapper: Mapper
) -> tuple[Calibration, CrossValidation | None]:
    eol_level, weights, default = (
        _scored_level(records),
        start.model.weights,
        start.model.calibration,
    )
    folds = deal_folds([record.curve for record in records], _FOLDS, start.seed)
    count = max(folds) + 1
    by_fold: list[list[HeldOutForecast]] = []
    for forecasts in mapper(partial(_try_fold, start, records, folds, eol_level), range(count)):
        by_fold.append(forecasts)
        progress(len(by_fold) / count)
    every = [forecast for forecasts in by_fold for forecast in forecasts]

    # A fold's intervals are calibrated on the other folds, or its coverage would be a given.
    headline, early = [], []
    for forecasts in by_fold:
        others = [each for fold in by_fold if fold is not forecasts for each in fold]
        calibration = fit_fleet_calibration(others, weights, default)
        for each in forecasts:
            scores = each.scores(blend(each.opinions, weights, calibration))
            (headline if each.stage_pct in STAGES else early).append(scores)
    if not headline:
        return default, None
    figures = CrossValidation(
        len({each.record for each in every}),
        count,
        *(round(value, 4) for value in (eol_level, *mean_figures(headline))),
        early_coverage=round(mean_figures(early).coverage, 4) if early else None,
    )
    return fit_fleet_calibration(every, weights, default), figures


def _scored_level(records: Sequence[Record]) -> float:
    """The fleet's end of life; when few have reached it, a level that half have passed."""
    asked = float(np.median([record.eol_level for record in records]))
    ends = np.array([record.smoothed_by_days[1][-1] for record in records])
    if np.mean(ends < asked) >= _ENOUGH_ENDED:
        return asked
    return max(asked, math.ceil(100 * (np.median(ends) + 0.005)) / 100)


def _try_fold(
    start: _Start, records: Sequence[Record], folds: Sequence[int], eol_level: float, fold: int
) -> list[HeldOutForecast]:
    held = [record for record, own in zip(records, folds, strict=True) if own == fold]
    scored = [record for record in held if scorable_life(record, eol_level)]
    others = [record for record in records if record not in held]
    if not scored or not others:
        return []
    model = opened(start.taught(others), start.measured_network)
    return [
        forecast
        for record in scored[:_MOST_SCORED_OF_A_FOLD]
        for forecast in forecast_held_out(model, record, eol_level, start.seed)
    ]
