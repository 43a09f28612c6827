"""Scores a method on one cell, through the same predictor that the daemon runs."""

import time
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from models.bundle import Model
from models.evaluation.contenders import contender
from models.forecast.predictor import RulPredictor
from models.forecast.scores import EARLY_STAGES, STAGES, Scores, score, stage_ages
from models.observation import ForecastInput
from models.training.cells import KnownLife


class MadeForecast(NamedTuple):
    """In the unit of the cell's life."""

    age: float
    low: float | None
    median: float | None
    high: float | None


@dataclass(frozen=True)
class CellScore:
    method: str
    folder: str
    fleet: str
    cell: str
    life: int
    in_days: bool
    blind: bool
    forecasts: dict[int, MadeForecast]
    figures: dict[int, Scores]
    """Both are by percentage of life. An early stage before the first row is left out."""
    moves: list[float]
    """How far the forecast end of life moved from each row to the next, as shares of the life."""
    cpu_s: float
    """For a row and its forecast."""


def score_cell(
    cell: KnownLife, model: Model, method: str, seed: int, *, every_row: bool = False
) -> CellScore:
    """Each stage is scored on the last forecast that was made by then.

    `every_row` also forecasts between the stages, to see how steady the forecast is.
    """
    curve, steps, stages = cell.curve, cell.curve.steps(), (*EARLY_STAGES, *STAGES)
    ages = [(step.age_days or 0.0) if cell.in_days else step.cycle for step in steps]
    counts = dict(
        zip(stages, (bisect_right(ages, a) for a in stage_ages(cell.life, stages)), strict=True)
    )
    between = range(max(counts[STAGES[0]], 1), counts[STAGES[-1]] + 1) if every_row else range(0)
    asked = sorted({*counts.values(), *between} - {0})
    predictor = RulPredictor(curve.battery, model, contender(method), seed)
    made, costs = {0: MadeForecast(0.0, None, None, None)}, []
    for count, figures, cpu_s in _forecasts(predictor, steps, asked, cell.in_days):
        made[count] = MadeForecast(ages[count - 1], *figures)
        costs.append(cpu_s)
    forecasts = {stage: made[count] for stage, count in counts.items() if count or stage in STAGES}
    ends = [made[count].age + left for count in between if (left := made[count].median) is not None]
    return CellScore(
        method=method,
        folder=cell.folder,
        fleet=curve.fleet or "",
        cell=curve.name,
        life=cell.life,
        in_days=cell.in_days,
        blind=model.cells.isdisjoint((curve.fingerprint, curve.alias)),
        forecasts=forecasts,
        figures={stage: score(cell.life, *each) for stage, each in forecasts.items()},
        moves=[abs(after - before) / cell.life for before, after in pairwise(ends)],
        # The median leaves out compiling, and opening the model.
        cpu_s=median(costs or [0.0]),
    )


def _forecasts(
    predictor: RulPredictor, steps: Sequence[ForecastInput], counts: Sequence[int], in_days: bool
) -> Iterator[tuple[int, tuple[float | None, float | None, float | None], float]]:
    """After each of the rising `counts` of rows."""
    for taken, count in pairwise([0, *counts]):
        for step in steps[taken : count - 1]:
            predictor.update(step)
        started = time.process_time()
        predictor.update(steps[count - 1])
        said = predictor.prognosis()
        days = (said.rul_low_days, said.rul_days, said.rul_high_days)
        cycles = (said.rul_low_cycles, said.rul_cycles, said.rul_high_cycles)
        yield count, days if in_days else cycles, time.process_time() - started
