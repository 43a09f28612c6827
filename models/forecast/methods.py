"""The forecasting methods by name. Each is imported only when it is used."""

from importlib import import_module

from models.errors import ModelError
from models.forecast.interface import ForecasterFactory

DEFAULT_METHOD = "kccpf-fleet"

METHODS = {
    "kccpf-fleet": "kccpf_fleet.FleetKccpf",
    "kccpf": "kccpf.Kccpf",
    "pf": "pf.ParticleFilter",
    "spf": "spf.SmoothParticleFilter",
    "ukf": "ukf.UnscentedFilter",
    "ukf-bp": "ukf_bp.UnscentedFilterBp",
    "ar": "ar.Autoregression",
    "pf-ar": "pf_ar.ParticleFilterAr",
    "rvm": "rvm.RelevanceVectorMachine",
}


def forecaster_factory(method: str) -> ForecasterFactory:
    if method not in METHODS:
        raise ModelError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    module, name = METHODS[method].split(".")
    return getattr(import_module(f"models.forecast.{module}"), name)
