"""The recipe of `generic`: what many fleets teach about a battery of any fleet.

The priors and the measured network learn from all the fleets. The ensemble's weights and intervals
are fitted on forecasts of fleets that were left out of both, a third of the sources at a time.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from models.bundle import Part
from models.forecast.fleet.model import FleetModel
from models.training.cells import FadeCurve
from models.training.fade_prior import train_fade_prior
from models.training.fleet.calibration import fit_general_weights
from models.training.fleet.held_out import HeldOutForecast, forecast_held_out, scorable_life
from models.training.fleet.life_network import teach_measured_network
from models.training.fleet.parts import fleet_part, opened
from models.training.fleet.priors import (
    ACROSS_FLEETS,
    is_in_service,
    with_laboratory_prior,
    with_service_priors,
)
from models.training.fleet.records import Record, record_of


class GenericParameters(Struct, frozen=True):
    folds: int = 3
    least_sources: int = 3
    """With fewer, none can be spared, and the weights keep their defaults."""
    cells_of_a_fleet: int = 40
    teachers_of_a_fleet: int = 12
    """Cells of one fleet are much alike, so a sample serves: for the network, and for the rest."""


GENERIC = GenericParameters()


def train_generic_parts(
    curves: Sequence[FadeCurve], paper_curves: Sequence[FadeCurve], seed: int
) -> dict[str, Part]:
    """The papers' methods take their prior from tests like the papers' own: a row a cycle."""
    return train_fade_prior(paper_curves, None, seed) | _train_fleet_part(curves, seed)


def _train_fleet_part(curves: Sequence[FadeCurve], seed: int) -> dict[str, Part]:
    fleets = _sampled_fleets(curves, seed)
    model, network = _taught(fleets, seed)
    sources = sorted({_source(fleet) for fleet in fleets})
    forecasts: list[HeldOutForecast] = []
    for fold in range(GENERIC.folds if len(sources) >= GENERIC.least_sources else 0):
        held = [fleet for fleet in fleets if _source(fleet) in sources[fold :: GENERIC.folds]]
        blind = opened(*_taught([fleet for fleet in fleets if fleet not in held], seed))
        for fleet in held:
            ended = [record for record in fleet if scorable_life(record, record.eol_level)]
            for record in ended[: GENERIC.teachers_of_a_fleet]:
                forecasts += forecast_held_out(blind, record, record.eol_level, seed)
    model = replace(model, weights=fit_general_weights(forecasts))
    return fleet_part(model, network, (curve.fingerprint for curve in curves))


def _source(fleet: Sequence[Record]) -> str:
    return fleet[0].curve.source


def _sampled_fleets(curves: Sequence[FadeCurve], seed: int) -> list[list[Record]]:
    """Each is of one name, one chemistry and one regime."""
    fleets: dict[tuple[str | None, str | None, bool], list[Record]] = {}
    for name in dict.fromkeys(curve.fleet for curve in curves):
        own = sorted((c for c in curves if c.fleet == name), key=lambda curve: curve.fingerprint)
        for place in np.random.default_rng(seed).permutation(len(own))[: GENERIC.cells_of_a_fleet]:
            if record := record_of(own[place]):
                kind = (name, record.curve.battery.chemistry, is_in_service(record))
                fleets.setdefault(kind, []).append(record)
    return list(fleets.values())


def _taught(fleets: Sequence[Sequence[Record]], seed: int) -> tuple[FleetModel, bytes | None]:
    few = GENERIC.teachers_of_a_fleet
    service = [fleet[:few] for fleet in fleets if is_in_service(fleet[0])]
    laboratory = [fleet for fleet in fleets if not is_in_service(fleet[0])]
    model = with_service_priors(FleetModel(), service, ACROSS_FLEETS, seed)
    model = with_laboratory_prior(model, [fleet[:few] for fleet in laboratory], seed)
    return model, teach_measured_network(laboratory, seed)
