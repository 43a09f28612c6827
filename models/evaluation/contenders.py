"""Whatever `evaluate` can score, by name. Each is imported only when it is used."""

from importlib import import_module

from models.forecast.interface import ForecasterFactory
from models.forecast.registry import METHODS, forecaster_factory

LINE = "line"
_BASELINES = {
    LINE: "StraightLine",
    "no-filter": "WithoutFilter",
    "no-networks": "WithoutNetworks",
    "no-kendall": "WithoutKendall",
    "no-stress": "WithoutStress",
}
CONTENDERS = (*METHODS, *_BASELINES)


def contender(name: str) -> ForecasterFactory:
    if name in _BASELINES:
        return getattr(import_module("models.evaluation.baselines"), _BASELINES[name])
    return forecaster_factory(name)
