"""Trains the part of a model that kccpf-fleet reads, for one fleet.

Batteries in service correct the filter's prior for their chemistry. Every battery that cycles also
becomes a cell of the fleet's regression, whose weight and interval come from cross-validation.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from models.bundle import Model, Part
from models.forecast.fleet.fleet_regression import REGRESSION
from models.forecast.fleet.model import (
    MEASURED_NETWORK,
    PART,
    Calibration,
    FleetCell,
    FleetModel,
)
from models.forecast.fleet.panel import OpenedModel
from models.training.cells import FadeCurve
from models.training.fleet.parts import fleet_part, opened
from models.training.fleet.priors import WITHIN_A_FLEET, is_in_service, with_service_priors
from models.training.fleet.records import Record, record_of
from models.training.fleet.shapes import fleet_cells
from models.training.fleet.validation import Mapper, validated

MOST_CELLS = 400
"""Of a larger fleet, a random sample this large is kept, so that a model opens quickly."""

_MOST_TEACHERS_OF_A_PRIOR = 60


@dataclass(frozen=True)
class _Start:
    """What training builds on."""

    model: FleetModel
    measured_network: bytes | None
    fleet_size: int
    seed: int

    @cached_property
    def general(self) -> OpenedModel:
        return opened(replace(self.model, fleet_cells=[]), self.measured_network)

    def taught(self, records: Sequence[Record]) -> FleetModel:
        in_service = [record for record in records if is_in_service(record)]
        by_chemistry: dict[str | None, list[Record]] = {}
        for record in in_service[:_MOST_TEACHERS_OF_A_PRIOR]:
            by_chemistry.setdefault(record.curve.battery.chemistry, []).append(record)
        fleets, known = list(by_chemistry.values()), self.model.fleet_cells
        model = with_service_priors(self.model, fleets, WITHIN_A_FLEET, self.seed)
        donors = [cell.shape for cell in known]
        cells = fleet_cells(records, self.general, donors, self.fleet_size, self.seed)
        cells = known + cells
        return replace(model, fleet_cells=cells, factor_names=_common_factors(cells))

    def taught_and_opened(self, records: Sequence[Record]) -> OpenedModel:
        return opened(self.taught(records), self.measured_network)


def train_fleet(
    curves: Sequence[FadeCurve],
    prior: Model | None,
    seed: int,
    progress: Callable[[float], None] | None = None,
    mapper: Mapper = map,
    rival: Model | None = None,
) -> dict[str, Part]:
    """The curves are one fleet; their batteries may be worn out or still alive.

    The model's figures are given beside the `rival`'s, if there is one.
    """
    report = progress or (lambda _done: None)
    # Sorted first, so that neither the files' order nor their names matter.
    ordered = sorted(curves, key=lambda curve: (curve.fingerprint, curve.cycles.size))
    sample = np.random.default_rng(seed).permutation(len(ordered))[:MOST_CELLS]
    records = []
    for done, record in enumerate(mapper(record_of, [ordered[i] for i in sample]), start=1):
        if record:
            records.append(record)
        report(0.3 * done / len(sample))

    inherited = prior.parts.get(PART) if prior else None
    network = inherited.networks.get(MEASURED_NETWORK) if inherited else None
    model = _model_without(prior, {curve.fingerprint for curve in curves})
    model = replace(model, fleet_cells=model.fleet_cells[: MOST_CELLS - len(records)])
    if records:
        start = _Start(model, network, len(model.fleet_cells) + len(records), seed)
        model = validated(
            start.taught_and_opened,
            records,
            rival,
            seed,
            lambda done: report(0.3 + 0.65 * done),
            mapper,
        )
    report(1.0)
    seen = [*(inherited.cells if inherited else ()), *(curve.fingerprint for curve in curves)]
    return fleet_part(model, network, seen)


def _model_without(prior: Model | None, cells: set[str]) -> FleetModel:
    """The prior less these cells, so that its regression cannot flatter their figures."""
    known = (prior.data(PART, FleetModel) if prior else None) or FleetModel()
    others = [cell for cell in known.fleet_cells if cell.shape.cell not in cells]
    calibration = known.calibration if len(others) == len(known.fleet_cells) else Calibration()
    return replace(
        known,
        fleet_cells=others,
        calibration=calibration,
        factor_calibration=calibration,
        cross_validation=None,
    )


def _common_factors(cells: Sequence[FleetCell]) -> tuple[str, ...]:
    counts = Counter(name for cell in cells for name in cell.factors)
    least = REGRESSION.least_factor_share * len(cells)
    return tuple(sorted(name for name, count in counts.items() if count >= least))
