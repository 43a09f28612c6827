"""What rebuilding a paper gives: tables of three columns, and the lines of its plots."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from models.kernels.jit import Floats


class Spread(Struct, frozen=True):
    """A figure over the seeds. Each is None where that many seeds gave no forecast."""

    median: float | None
    p10: float | None
    p90: float | None


class PaperRow(Struct, frozen=True):
    label: str
    published: float | None
    own_setup: Spread | None
    blind: Spread | None
    digits: int
    short_by: float | None
    """How far the median under the paper's set-up is behind the published figure; 0 if not."""


class PaperTable(Struct, frozen=True):
    title: str
    rows: list[PaperRow]


@dataclass(frozen=True)
class PlotLine:
    label: str
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Panel:
    """The first line is the truth, unless `truth_at` marks that on the x axis."""

    title: str
    x_label: str
    y_label: str
    lines: list[PlotLine]
    threshold: float | None = None
    truth_at: float | None = None


@dataclass(frozen=True)
class PaperResults:
    tables: list[PaperTable]
    panels: list[Panel] = field(default_factory=list)


def row(
    label: str,
    published: float | None,
    own_setup: Sequence[float] = (),
    blind: Sequence[float] = (),
    *,
    digits: int = 0,
    better: int = -1,
) -> PaperRow:
    """`better` is -1 where less is better, 1 where more is, and 0 for a figure that is no aim."""
    own = _spread(own_setup)
    short_by = None
    if better and published is not None and own is not None and own.median is not None:
        gap = better * (round(published, digits) - round(own.median, digits))
        short_by = round(gap, digits) if gap > 0 else 0.0
    return PaperRow(label, published, own, _spread(blind), digits, short_by)


def rmse(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def _spread(values: Sequence[float]) -> Spread | None:
    if not len(values):
        return None
    # Taking figures that occurred, with no mean of two, lets a missing forecast stay infinite.
    ordered = np.sort(values)
    picked = (ordered[round(share * (len(ordered) - 1))] for share in (0.5, 0.1, 0.9))
    return Spread(*(float(value) if np.isfinite(value) else None for value in picked))
