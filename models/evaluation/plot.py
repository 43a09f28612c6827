"""Draws an evaluation: each method's error by stage of life, and the first method by fleet."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from models.evaluation.figures import STAGES, scored_cycles
from models.evaluation.scoring import CellScore
from models.evaluation.summary import Summary
from models.kernels.jit import Floats

_COLUMNS = 3
_LIFE_PCT = [10 * tenths for tenths in STAGES]
_BLUE = "#1f77b4"


def draw_evaluation(
    title: str, summaries: Sequence[Summary], scores: Sequence[CellScore], path: Path
) -> None:
    first = summaries[0]
    panels = 1 + len(first.by_fleet)
    rows, columns = math.ceil(panels / _COLUMNS), min(panels, _COLUMNS)
    # A fleet's name is text, even between dollar signs.
    with rc_context(
        {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
    ):
        figure = Figure(figsize=(4.4 * columns, 3.4 * rows + 0.4), layout="constrained")
        figure.suptitle(title, wrap=True)
        _draw_errors(figure.add_subplot(rows, columns, 1), summaries)
        for place, (fleet, row) in enumerate(first.by_fleet.items(), start=2):
            axes = figure.add_subplot(rows, columns, place)
            _draw_fleet(axes, [s for s in scores if (s.method, s.fleet) == (first.method, fleet)])
            axes.set_title(
                f"{fleet}: error {row.error_pct:.1f} %, coverage {row.coverage_pct:.0f} %"
            )
            if place == 2:
                axes.legend(title=first.method, frameon=False, fontsize="small")
        figure.supxlabel("Share of life spent (%)")
        figure.savefig(path, dpi=110)


def _draw_errors(axes: Axes, summaries: Sequence[Summary]) -> None:
    for summary in summaries:
        errors = [row.error_pct for row in summary.by_life_pct.values()]
        axes.plot(_LIFE_PCT, errors, marker="o", markersize=4, label=summary.method)
    axes.set(title="All fleets", ylabel="Error (% of life)", ylim=(0, None))
    axes.legend(frameon=False, fontsize="small")


def _draw_fleet(axes: Axes, scores: Sequence[CellScore]) -> None:
    lives = np.array([_forecast_lives(score) for score in scores])
    low, _, high = np.median(np.nan_to_num(lives, nan=np.inf), axis=0).T
    axes.fill_between(_LIFE_PCT, low, high, color=_BLUE, alpha=0.15, label="typical 95 % interval")
    lines = axes.plot(_LIFE_PCT, lives[:, :, 1].T, color=_BLUE, linewidth=0.7, alpha=0.6)
    lines[0].set_label("a cell's median")
    axes.axhline(100, color="black", linewidth=1)
    axes.set(ylabel="Forecast life (% of true)", ylim=(0, 220))


def _forecast_lives(score: CellScore) -> Floats:
    """(stages, low median high), with NaN for what is unknown."""
    left = [(p.rul_low_cycles, p.rul_cycles, p.rul_high_cycles) for p in score.prognoses]
    cycles = np.array(scored_cycles(score.life))[:, None]
    return 100 * (cycles + np.array(left, dtype=float)) / score.life
