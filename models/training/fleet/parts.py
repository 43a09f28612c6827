"""Packs a fleet model and its networks as a part of a model."""

from collections.abc import Iterable
from pathlib import Path

from models.bundle import Model, Part, make_part
from models.forecast.fleet.model import MEASURED_NETWORK, PART, SIMULATED_NETWORK, FleetModel
from models.forecast.fleet.panel import OpenedModel

TAUGHT_NETWORK = Path(__file__).with_name(SIMULATED_NETWORK)
"""Kept with the code, since it depends on no data; every model gets a copy."""


def fleet_part(
    model: FleetModel, measured_network: bytes | None, cells: Iterable[str] = ()
) -> dict[str, Part]:
    """`cells` are the fingerprints of all that had a say."""
    networks = {SIMULATED_NETWORK: TAUGHT_NETWORK.read_bytes()}
    if measured_network is not None:
        networks[MEASURED_NETWORK] = measured_network
    return {PART: make_part(model, cells, networks)}


def opened(model: FleetModel, measured_network: bytes | None) -> OpenedModel:
    return OpenedModel(Model("in training", fleet_part(model, measured_network)))
