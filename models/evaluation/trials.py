"""Deals cells into trials: which of them teach a model, and which are then scored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.bundle import Model, Part
from models.errors import ModelError
from models.evaluation.scoring import CellScore, score_cell
from models.training.assemble import train_forecast_parts
from models.training.cells import FadeCurve, KnownLife, deal_folds
from models.training.generic import train_generic_parts

_CELLS_A_TRIAL = 10


@dataclass(frozen=True)
class Trial:
    scored: Sequence[KnownLife]
    parts: dict[str, Part] | None
    """Of the model to score or, when there are training cells, of the prior to lean on."""
    training: Sequence[FadeCurve] = ()


def trials_by_fold(
    fleet: Sequence[KnownLife],
    prior: dict[str, Part] | None,
    folds: int,
    training_cells: int | None,
    seed: int,
) -> list[Trial]:
    """Each fold is scored by a model of the others, or of `training_cells` drawn from them."""
    dealt = deal_folds([cell.curve for cell in fleet], folds, seed)
    if len(set(dealt)) < 2:
        raise ModelError(
            f"fleet {fleet[0].curve.fleet} needs two cells or more to be dealt in folds"
        )
    rng, trials = np.random.default_rng(seed), []
    for fold in sorted(set(dealt)):
        scored = [cell for cell, own in zip(fleet, dealt, strict=True) if own == fold]
        others = [cell.curve for cell in fleet if cell not in scored]
        drawn = sorted(rng.permutation(len(others))[:training_cells])
        trials.append(Trial(scored, prior, [others[index] for index in drawn]))
    return trials


def trials_of_model(fleet: Sequence[KnownLife], parts: dict[str, Part] | None) -> list[Trial]:
    starts = range(0, len(fleet), _CELLS_A_TRIAL)
    return [Trial(fleet[start : start + _CELLS_A_TRIAL], parts) for start in starts]


def generic_without(
    curves: Sequence[FadeCurve], paper_curves: Sequence[FadeCurve], seed: int, source: str
) -> dict[str, Part]:
    """The shipped recipe, blind to every fleet of one `FadeCurve.source`."""
    others, for_papers = ([c for c in own if c.source != source] for own in (curves, paper_curves))
    return train_generic_parts(others, for_papers, seed)


def run_trial(
    trial: Trial, methods: Sequence[str], seed: int, stretch: float, every_row: bool
) -> list[CellScore]:
    model = None if trial.parts is None else Model("given", trial.parts)
    if trial.training or model is None:
        model = Model("trained", train_forecast_parts(trial.training, model, seed))
    return [
        score_cell(_stretched(cell, stretch), model, method, seed, every_row=every_row)
        for method in methods
        for cell in trial.scored
    ]


def _stretched(cell: KnownLife, factor: float) -> KnownLife:
    curve, times = cell.curve, cell.curve.time_s
    if times is not None:
        start_s = curve.battery.installed_s or times[0]
        times = start_s + (times - start_s) * factor
    curve = replace(curve, cycles=curve.cycles * factor, time_s=times)
    return replace(cell, curve=curve, life=max(round(cell.life * factor), 1))
