"""Draws an evaluation: each method's error by stage of life, and the first method by fleet."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from models.evaluation.scoring import CellScore
from models.evaluation.summary import Summary
from models.forecast.scores import STAGES
from models.kernels.jit import Floats

_COLUMNS = 4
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
        errors = [summary.by_life_pct[stage].error_pct for stage in STAGES]
        axes.plot(STAGES, errors, marker="o", markersize=4, label=summary.method)
    axes.set(title="All fleets", ylabel="Error (% of life)", ylim=(0, None))
    axes.legend(frameon=False, fontsize="small")


def _draw_fleet(axes: Axes, scores: Sequence[CellScore]) -> None:
    lives = np.array([_forecast_lives(score) for score in scores])
    low, _, high = np.median(np.nan_to_num(lives, nan=np.inf), axis=0).T
    axes.fill_between(STAGES, low, high, color=_BLUE, alpha=0.15, label="typical 95 % interval")
    lines = axes.plot(STAGES, lives[:, :, 1].T, color=_BLUE, linewidth=0.7, alpha=0.6)
    lines[0].set_label("a cell's median")
    axes.axhline(100, color="black", linewidth=1)
    axes.set(ylabel="Forecast life (% of true)", ylim=(0, 220))


def _forecast_lives(score: CellScore) -> Floats:
    """(stages, low median high), with NaN for what is unknown."""
    made = np.array([score.forecasts[stage] for stage in STAGES], dtype=float)
    return 100 * (made[:, :1] + made[:, 1:]) / score.life
