"""Mei and Fang, table 1: the unscented filter with and without its residual network."""

import numpy as np

from models.battery import describe_battery
from models.errors import ModelError
from models.evaluation.papers.results import PaperResults, PaperTable, row
from models.evaluation.papers.trial import (
    CALCE_CELLS,
    LifeEstimate,
    LookAhead,
    NoiseSettings,
    PaperData,
    PaperTrial,
)
from models.forecast.papers.ukf import ukf_crossing
from models.forecast.papers.ukf_bp import ukf_bp_crossing
from models.training.cells import FadeCurve
from models.training.fade_prior import fit_fade_law

_EOL_SHARE = 0.8
_NOISES = NoiseSettings(prior_factor=0.1, process_factor=0.5, measurement_sd_ah=0.003)
_METHODS: dict[str, LookAhead] = {"ukf": ukf_crossing, "ukf-bp": ukf_bp_crossing}

# The paper's name of the cell, and the last cycle that it watched.
_CELLS = {"A12": ("A1", 153), "A8": ("A2", 93), "A5": ("A3", 133), "A3": ("A4", 32)}
# The error in cycles, and the RMSE of capacity.
_PUBLISHED: dict[str, dict[str, tuple[float | None, float]]] = {
    "A12": {"ukf": (6, 0.0119), "ukf-bp": (3, 0.0051)},
    "A8": {"ukf": (1, 0.0249), "ukf-bp": (1, 0.0060)},
    "A5": {"ukf": (9, 0.0183), "ukf-bp": (5, 0.0115)},
    "A3": {"ukf": (None, 0.1177), "ukf-bp": (3, 0.0165)},
}


def rebuild(data: PaperData, seeds: range) -> PaperResults:
    lives, capacities, panels = [], [], []
    for name, (alias, cycle) in _CELLS.items():
        trial = _trial(data, name)
        # The paper does not say where its filter starts. Only a fit that has seen the knee
        # comes near its figures.
        start = trial.start(_whole_life_law(trial), cycle, _NOISES)
        for method, look_ahead in _METHODS.items():
            own = [
                LifeEstimate.of(look_ahead(trial.seen(cycle), start, trial.threshold, rng))
                for rng in map(np.random.default_rng, seeds)
            ]
            unseen = [trial.blind(method, seed, [cycle])[0] for seed in seeds]
            error, rmse_ah = _PUBLISHED[name][method]
            label = f"{alias} ({name}) `{method}` from {cycle}"
            lives.append(row(label, error, trial.errors(own), trial.errors(unseen)))
            errors_ah = (trial.capacity_errors(estimates, cycle) for estimates in (own, unseen))
            capacities.append(row(label, rmse_ah, *errors_ah, digits=4))
            if method == "ukf-bp":
                panels.append(trial.panel("Mei", method, own[0], unseen[0], cycle))
    tables = [
        PaperTable("Mei, table 1: RUL error (cycles)", lives),
        PaperTable("Mei, table 1: capacity RMSE (Ah)", capacities),
    ]
    return PaperResults(tables, panels)


def _trial(data: PaperData, name: str) -> PaperTrial:
    """Taking the first capacity as rated gives the paper's lives, to one cycle."""
    capacity_ah = data.capacity_ah[name]
    battery = describe_battery(capacity_ah[0], eol_ah=_EOL_SHARE * capacity_ah[0], chemistry="lco")
    training_cells = {other: data.capacity_ah[other] for other in CALCE_CELLS if other != name}
    return PaperTrial(name, capacity_ah, battery, training_cells)


def _whole_life_law(trial: PaperTrial) -> tuple[float, ...]:
    whole = slice(trial.extent)
    law = fit_fade_law(
        FadeCurve(trial.name, trial.battery, trial.cycles[whole], trial.capacity_ah[whole])
    )
    if law is None:
        raise ModelError(f"{trial.name} shows no fade to fit")
    rated_ah = trial.battery.rated_ah
    return rated_ah * law.a, law.b, rated_ah * law.c, law.d
