"""Averages cells' scores: over each fleet first, and then over the fleets."""

from collections.abc import Sequence
from statistics import median

import numpy as np
from msgspec import Struct

from models.evaluation.figures import STAGES, Scores, mean_figures
from models.evaluation.scoring import CellScore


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
    by_fleet: dict[str, SummaryRow]
    by_life_pct: dict[int, SummaryRow]
    forecast_cpu_ms: float
    steadiness: Steadiness | None


def summarise(scores: Sequence[CellScore]) -> Summary:
    """`scores` are one method's."""
    fleets = {
        fleet: [score for score in scores if score.fleet == fleet]
        for fleet in dict.fromkeys(score.fleet for score in scores)
    }
    seen = [f"{score.fleet}/{score.cell}" for score in scores if not score.blind]
    return Summary(
        method=scores[0].method,
        blind=not seen,
        seen_cells=seen,
        overall=_row(list(fleets.values()), slice(None)),
        by_fleet={name: _row([fleet], slice(None)) for name, fleet in fleets.items()},
        by_life_pct={
            10 * tenths: _row(list(fleets.values()), slice(stage, stage + 1))
            for stage, tenths in enumerate(STAGES)
        },
        forecast_cpu_ms=round(1000 * median(score.cpu_s for score in scores), 3),
        steadiness=_steadiness([move for score in scores for move in score.moves]),
    )


def _row(fleets: Sequence[Sequence[CellScore]], stages: slice) -> SummaryRow:
    def of_fleet(fleet: Sequence[CellScore]) -> Scores:
        return mean_figures(figures for score in fleet for figures in score.figures[stages])

    shares = mean_figures(map(of_fleet, fleets))
    return SummaryRow(sum(map(len, fleets)), *(round(100 * share, 2) for share in shares))


def _steadiness(moves: Sequence[float]) -> Steadiness | None:
    if not moves:
        return None
    shares = (np.median(moves), np.mean(moves), np.quantile(moves, 0.99), max(moves))
    return Steadiness(*(round(100 * float(share), 3) for share in shares))
