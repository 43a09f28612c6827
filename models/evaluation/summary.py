"""Averages cells' scores: over each fleet first, and then over the fleets."""

from collections.abc import Sequence
from statistics import median

import numpy as np
from msgspec import Struct

from models.evaluation.scoring import CellScore
from models.forecast.scores import EARLY_STAGES, STAGES, Scores, mean_figures


class SummaryRow(Struct, frozen=True):
    cells: int
    error_pct: float
    coverage_pct: float
    width_pct: float


class Steadiness(Struct, frozen=True):
    """The move of the forecast end of life from one row to the next, in percent of the life."""

    median_pct: float
    mean_pct: float
    p99_pct: float
    largest_pct: float


class Summary(Struct, frozen=True):
    method: str
    blind: bool
    seen_cells: list[str]
    """Scored cells that the model, or its prior, was trained on."""
    overall: SummaryRow
    """Of the lives in cycles, if there are any: those in days are of another kind."""
    by_folder: dict[str, SummaryRow]
    by_fleet: dict[str, SummaryRow]
    by_life_pct: dict[int, SummaryRow]
    early_by_life_pct: dict[int, SummaryRow]
    early_life: SummaryRow | None
    """These three are of the same cells as `overall`. The last joins 5 and 10 % of life."""
    early_by_fleet: dict[str, SummaryRow]
    forecast_cpu_ms: float
    steadiness: Steadiness | None


def summarise(scores: Sequence[CellScore]) -> Summary:
    """`scores` are one method's."""
    headline = [score for score in scores if not score.in_days] or scores
    fleets = _grouped(scores, "fleet")
    seen = [f"{score.fleet}/{score.cell}" for score in scores if not score.blind]
    overall = _row(headline, STAGES)
    assert overall is not None
    return Summary(
        method=scores[0].method,
        blind=not seen,
        seen_cells=seen,
        overall=overall,
        by_folder=_rows(_grouped(scores, "folder"), STAGES),
        by_fleet=_rows(fleets, STAGES),
        by_life_pct=_by_stage(headline, STAGES),
        early_by_life_pct=_by_stage(headline, EARLY_STAGES),
        early_life=_row(headline, EARLY_STAGES),
        early_by_fleet=_rows(fleets, EARLY_STAGES),
        forecast_cpu_ms=round(1000 * median(score.cpu_s for score in scores), 3),
        steadiness=_steadiness([move for score in scores for move in score.moves]),
    )


def _grouped(scores: Sequence[CellScore], by: str) -> dict[str, list[CellScore]]:
    groups: dict[str, list[CellScore]] = {}
    for score in scores:
        groups.setdefault(getattr(score, by), []).append(score)
    return groups


def _rows(groups: dict[str, list[CellScore]], stages: Sequence[int]) -> dict[str, SummaryRow]:
    return {name: row for name, own in groups.items() if (row := _row(own, stages))}


def _by_stage(scores: Sequence[CellScore], stages: Sequence[int]) -> dict[int, SummaryRow]:
    return {stage: row for stage in stages if (row := _row(scores, [stage]))}


def _row(scores: Sequence[CellScore], stages: Sequence[int]) -> SummaryRow | None:
    """None when no cell had a row by those stages."""
    by_fleet: list[Scores] = []
    for fleet in _grouped(scores, "fleet").values():
        figures = [each.figures[at] for each in fleet for at in stages if at in each.figures]
        if figures:
            by_fleet.append(mean_figures(figures))
    if not by_fleet:
        return None
    return SummaryRow(len(scores), *(round(100 * share, 2) for share in mean_figures(by_fleet)))


def _steadiness(moves: Sequence[float]) -> Steadiness | None:
    if not moves:
        return None
    shares = (np.median(moves), np.mean(moves), np.quantile(moves, 0.99), max(moves))
    return Steadiness(*(round(100 * float(share), 3) for share in shares))
