"""The recipe of the shipped models' forecasting parts."""

from collections.abc import Sequence

from models.bundle import Part
from models.training.cells import FadeCurve
from models.training.fade_prior import train_fade_prior


def train_generic_parts(curves: Sequence[FadeCurve], seed: int) -> dict[str, Part]:
    """What the cells teach about batteries of any fleet."""
    return train_fade_prior(curves, None, seed)
