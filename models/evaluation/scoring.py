"""Scores a method on one cell, through the same Prognoser that the daemon runs."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from models.bundle import Model
from models.evaluation.contenders import contender
from models.evaluation.figures import Scores, score, scored_cycles
from models.forecast.interface import Prognosis
from models.forecast.predictor import RulPredictor
from models.observation import Observation
from models.training.cells import FadeCurve, KnownLife


@dataclass(frozen=True)
class CellScore:
    method: str
    fleet: str
    cell: str
    life: int
    blind: bool
    prognoses: list[Prognosis]
    figures: list[Scores]
    """Both are by stage of life."""
    moves: list[float]
    """How far the forecast end of life moved from each row to the next, as shares of the life."""
    cpu_s: float
    """For one forecast: the median, which leaves out compiling and opening the model."""


def score_cell(
    cell: KnownLife, model: Model, method: str, seed: int, *, every_row: bool = False
) -> CellScore:
    """`every_row` also forecasts between the scored cycles, to see how steady the forecast is."""
    curve, scored = cell.curve, scored_cycles(cell.life)
    between = [c for c in curve.cycles.tolist() if every_row and scored[0] <= c <= scored[-1]]
    asked = sorted({*scored, *between})
    timed = dict(zip(asked, _forecasts(curve, model, method, seed, asked), strict=True))
    prognoses = [timed[cycle][0] for cycle in scored]
    ends = [cycle + rul for cycle in between if (rul := timed[cycle][0].rul_cycles) is not None]
    return CellScore(
        method=method,
        fleet=curve.fleet or "",
        cell=curve.name,
        life=cell.life,
        blind=model.cells.isdisjoint((curve.fingerprint, curve.alias)),
        prognoses=prognoses,
        figures=[
            score(cell.life, cycle, said.rul_low_cycles, said.rul_cycles, said.rul_high_cycles)
            for cycle, said in zip(scored, prognoses, strict=True)
        ],
        moves=[abs(after - before) / cell.life for before, after in pairwise(ends)],
        cpu_s=float(np.median([cpu_s for _, cpu_s in timed.values()])),
    )


def _forecasts(
    curve: FadeCurve, model: Model, method: str, seed: int, cycles: Sequence[float]
) -> Iterator[tuple[Prognosis, float]]:
    """At each of the rising `cycles`, from the rows up to it; with the CPU time that it took."""
    predictor = RulPredictor(curve.battery, model, contender(method), seed)
    rows, taken = np.column_stack((curve.cycles, curve.capacity_ah)).tolist(), 0
    for cycle in cycles:
        while taken < len(rows) and rows[taken][0] <= cycle:
            predictor.note_use(None, rows[taken][0])
            predictor.observe(Observation(*rows[taken]))
            taken += 1
        predictor.note_use(None, cycle)
        started = time.process_time()
        yield predictor.prognosis(), time.process_time() - started
