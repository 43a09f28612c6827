"""Draws the papers' panels on one sheet."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from models.evaluation.papers.results import Panel

_COLUMNS = 4
_TRUTH = "#333333"
_COLOURS = ("#0072b2", "#d55e00", "#009e73")
_DASHES = ("-", "--", "-.")


def draw_panels(panels: Sequence[Panel], path: Path) -> None:
    rows = math.ceil(len(panels) / _COLUMNS)
    figure = Figure(figsize=(3.6 * _COLUMNS, 2.8 * rows), layout="constrained")
    for place, panel in enumerate(panels, start=1):
        _draw(figure.add_subplot(rows, _COLUMNS, place), panel)
    # Text kept as text makes an SVG a third of the size.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "fadewatch"}):
        figure.savefig(path, dpi=80)


def _draw(axes: Axes, panel: Panel) -> None:
    lines = panel.lines
    if panel.truth_at is None:
        truth, *lines = lines
        axes.plot(truth.x, truth.y, color=_TRUTH, linewidth=0.8, label=truth.label, zorder=3)
        # A forecast that runs away must not flatten everything else.
        low, high = float(truth.y.min()), float(truth.y.max())
        axes.set_ylim(max(low - 0.3 * (high - low), 0), high + 0.5 * (high - low))
    else:
        axes.axvline(panel.truth_at, color=_TRUTH, linewidth=1, label="true")
    for line, colour, dashes in zip(lines, _COLOURS, _DASHES, strict=False):
        axes.plot(line.x, line.y, dashes, color=colour, label=line.label)
    if panel.threshold is not None:
        axes.axhline(panel.threshold, color="grey", linestyle=":", label="end of life")
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize="x-small", loc="upper right")
