"""Puts a model together from what each trainer makes of a user's batteries."""

from collections.abc import Callable, Sequence

from models.bundle import Model, Part
from models.training.capacity import LogStudy, train_capacity
from models.training.cells import FadeCurve
from models.training.fade_prior import train_fade_prior
from models.training.fleet import train_fleet


def train_forecast_parts(
    curves: Sequence[FadeCurve],
    prior: Model | None,
    seed: int,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Part]:
    """What every forecasting method needs."""
    return train_fade_prior(curves, prior, seed) | train_fleet(curves, prior, seed, progress)


def train_model(
    curves: Sequence[FadeCurve],
    studies: Sequence[LogStudy],
    prior: Model | None,
    seed: int,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Part]:
    """Tables teach the forecast; logs teach capacity too."""
    curves = [*curves, *(study.curve for study in studies if study.curve is not None)]
    capacity_parts = train_capacity(studies, prior, seed)
    return capacity_parts | train_forecast_parts(curves, prior, seed, progress)
