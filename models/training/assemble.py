"""Puts a model together from what each trainer makes of a user's batteries."""

from collections.abc import Callable, Sequence

from models.bundle import DEFAULT_MODEL, Model, Part, load_model
from models.errors import ModelError
from models.forecast.fleet.model import PART as FLEET_PART
from models.forecast.fleet.model import FleetModel
from models.training.capacity.labels import LogStudy
from models.training.capacity.trainer import train_capacity
from models.training.cells import FadeCurve
from models.training.fade_prior import train_fade_prior
from models.training.fleet.trainer import train_fleet
from models.training.fleet.validation import Mapper


def train_forecast_parts(
    curves: Sequence[FadeCurve],
    prior: Model | None,
    seed: int,
    progress: Callable[[float], None] | None = None,
    mapper: Mapper = map,
    rival: Model | None = None,
) -> dict[str, Part]:
    """What every forecasting method needs."""
    return train_fade_prior(curves, prior, seed) | train_fleet(
        curves, prior, seed, progress, mapper, rival
    )


def train_model(
    curves: Sequence[FadeCurve],
    studies: Sequence[LogStudy],
    prior: Model | None,
    seed: int,
    progress: Callable[[float], None] | None = None,
    mapper: Mapper = map,
) -> dict[str, Part]:
    """Tables teach the forecast; logs teach capacity too."""
    curves = [*curves, *(study.curve for study in studies if study.curve is not None)]
    parts = train_capacity(studies, prior, seed)
    parts |= train_forecast_parts(curves, prior, seed, progress, mapper, load_model(DEFAULT_MODEL))
    fleet = Model("new", parts).data(FLEET_PART, FleetModel)
    if prior is None and parts.keys() == {FLEET_PART} and not (fleet and fleet.has_learnt):
        raise ModelError(
            "these files are too short to learn from alone: add longer ones, or use --prior generic"
        )
    return parts
