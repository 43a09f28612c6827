"""The forecasting methods by name. Each is imported only when it is used."""

from importlib import import_module

from models.errors import ModelError
from models.forecast.interface import ForecasterFactory

DEFAULT_METHOD = "kccpf-fleet"

METHODS = {
    "kccpf-fleet": "fleet.forecaster.FleetKccpf",
    "kccpf": "kccpf.forecaster.Kccpf",
    "pf": "papers.pf.ParticleFilter",
    "spf": "papers.spf.SmoothParticleFilter",
    "ukf": "papers.ukf.UnscentedFilter",
    "ukf-bp": "papers.ukf_bp.UnscentedFilterBp",
    "ar": "papers.ar.Autoregression",
    "pf-ar": "papers.pf_ar.ParticleFilterAr",
    "rvm": "papers.rvm.RelevanceVectorMachine",
}


def forecaster_factory(method: str) -> ForecasterFactory:
    if method not in METHODS:
        raise ModelError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    module, name = METHODS[method].rsplit(".", 1)
    return getattr(import_module(f"models.forecast.{module}"), name)
