"""Trains the part of a model that kccpf-fleet reads."""

from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import replace

from models.bundle import Model, Part
from models.forecast.fleet.model import PART, FleetModel
from models.training.cells import FadeCurve
from models.training.fleet.calibration import Mapper, cross_validate
from models.training.fleet.model import lessons_part, simulated_lessons, with_sisters
from models.training.fleet.shapes import record_of

MOST_SISTERS = 400
"""Of a larger fleet, a random sample this large is kept, so that a model opens quickly."""


def train_fleet(
    curves: Sequence[FadeCurve],
    prior: Model | None,
    seed: int,
    progress: Callable[[float], None] | None = None,
    mapper: Mapper = map,
) -> dict[str, Part]:
    """The curves are one fleet; their batteries may be worn out or still alive."""
    report = progress or (lambda _done: None)
    base = _lessons_without(prior, {curve.fingerprint for curve in curves}, seed)
    # Sorted first, so that neither the files' order nor their names matter.
    ordered = sorted(curves, key=lambda curve: (curve.fingerprint, curve.cycles.size))
    sample = np.random.default_rng(seed).permutation(len(ordered))[:MOST_SISTERS]
    records = []
    for done, record in enumerate(mapper(record_of, [ordered[i] for i in sample]), start=1):
        if record:
            records.append(record)
        report(0.3 * done / len(sample))

    lessons = base = replace(base, sisters=base.sisters[: MOST_SISTERS - len(records)])
    if records:
        calibration, figures = cross_validate(
            base, records, seed, lambda d: report(0.3 + 0.65 * d), mapper
        )
        lessons = with_sisters(base, records, seed)
        lessons = replace(lessons, calibration=calibration, cross_validation=figures)
    report(1.0)
    inherited = prior.parts[PART].cells if prior and PART in prior.parts else ()
    return lessons_part(lessons, [*inherited, *(curve.fingerprint for curve in curves)])


def cross_validation_lines(model: Model) -> list[str]:
    """The model's own figures, for people."""
    lessons = model.data(PART, FleetModel)
    if lessons is None or not lessons.sisters:
        return ["No capacity history was long enough to teach the forecast anything."]
    figures = lessons.cross_validation
    if figures is None:
        return ["Not cross-validated: that takes two batteries, and one that has clearly faded."]
    return [
        f"Cross-validated in {figures.folds} folds, on {figures.cells} that fell below "
        f"{100 * figures.eol_level:.3g} % of rated:",
        f"  error {100 * figures.error:.1f} % of life, coverage {100 * figures.coverage:.0f} % "
        f"(of a 95 % interval), width {100 * figures.width:.0f} % of life",
    ]


def _lessons_without(prior: Model | None, cells: set[str], seed: int) -> FleetModel:
    """What the prior knows apart from these cells, so that it cannot flatter their figures."""
    known = prior.data(PART, FleetModel) if prior else None
    if known is None:
        return simulated_lessons(seed)
    strangers = [shape for shape in known.strangers if shape.cell not in cells]
    sisters = [sister for sister in known.sisters if sister.shape.cell not in cells]
    if len(sisters) < len(known.sisters):
        return FleetModel(strangers, sisters)
    return FleetModel(strangers, sisters, known.calibration)
