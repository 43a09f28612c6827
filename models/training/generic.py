"""The recipe of the shipped models' forecasting parts."""

from collections.abc import Sequence

from models.bundle import Part
from models.training.cells import FadeCurve
from models.training.fade_prior import train_fade_prior
from models.training.fleet.general import train_general


def train_generic_parts(
    curves: Sequence[FadeCurve], paper_curves: Sequence[FadeCurve], seed: int
) -> dict[str, Part]:
    """The papers' methods take their prior from tests like the papers' own: a row a cycle."""
    return train_fade_prior(paper_curves, None, seed) | train_general(curves, seed)
