"""El-Dalahmeh et al. 2021, tables 4 and 6: the smooth particle filter against the plain one."""

import numpy as np

from models.evaluation.papers.results import PaperResults, PaperRow, PaperTable, row
from models.evaluation.papers.trial import (
    LifeEstimate,
    NoiseSettings,
    PaperData,
    PaperTrial,
    nasa_trial,
)
from models.forecast.papers.bootstrap_filter import pf_crossing
from models.forecast.papers.crossing import first_crossings
from models.forecast.papers.fade_start import fade_curves
from models.forecast.papers.spf import spf_crossing

_EOL_AH = 1.4
_STARTS = (20, 50, 80)
_PLOTTED_START = 50
_NOISES = NoiseSettings(prior_factor=0.03, process_factor=0.03, measurement_sd_ah=0.02)
_METHODS = {"spf": spf_crossing, "pf": pf_crossing}

# Table 3, with B0005's b mended. Each appears to be a fit to that cell's whole life.
_LAWS = {
    "B0005": (1.974, -0.0027, -0.158, -0.06942),
    "B0006": (1.562, -0.00557, 0.4895, 0.0009),
    "B0018": (1.853, -0.00291, 0.0002, 0.0428),
}
# At each start: the error in cycles, and the RMSE of capacity.
_PUBLISHED = {
    ("B0005", "spf"): ((9, 0.0532), (4, 0.0209), (1, 0.0198)),
    ("B0005", "pf"): ((31, 0.1385), (19, 0.0570), (16, 0.1128)),
    ("B0006", "spf"): ((4, 0.0454), (2, 0.0446), (1, 0.0414)),
    ("B0006", "pf"): ((24, 0.0958), (20, 0.1905), (11, 0.0708)),
    ("B0018", "spf"): ((9, 0.0414), (5, 0.0610), (2, 0.0594)),
    ("B0018", "pf"): ((24, 0.1455), (17, 0.1727), (8, 0.1502)),
}


def rebuild(data: PaperData, seeds: range) -> PaperResults:
    lives, capacities, panels = [], [], []
    for name in _LAWS:
        trial = nasa_trial(data, name, _EOL_AH)
        lives.append(_law_alone(trial))
        for method in _METHODS:
            blind = zip(*(trial.blind(method, seed, _STARTS) for seed in seeds), strict=True)
            for start, unseen, (error, rmse_ah) in zip(
                _STARTS, blind, _PUBLISHED[name, method], strict=True
            ):
                own = [_own_setup(trial, method, start, seed) for seed in seeds]
                label = f"{name} `{method}` from {start}"
                lives.append(row(label, error, trial.errors(own), trial.errors(unseen)))
                errors_ah = (trial.capacity_errors(estimates, start) for estimates in (own, unseen))
                capacities.append(row(label, rmse_ah, *errors_ah, digits=4))
                if (method, start) == ("spf", _PLOTTED_START):
                    panels.append(trial.panel("El-Dalahmeh", method, own[0], unseen[0], start))
    tables = [
        PaperTable("El-Dalahmeh, tables 4 and 6: RUL error (cycles)", lives),
        PaperTable("El-Dalahmeh, tables 4 and 6: capacity RMSE (Ah)", capacities),
    ]
    return PaperResults(tables, panels)


def _own_setup(trial: PaperTrial, method: str, cycle: int, seed: int) -> LifeEstimate:
    start, rng = trial.start(_LAWS[trial.name], cycle, _NOISES), np.random.default_rng(seed)
    return LifeEstimate.of(_METHODS[method](trial.seen(cycle), start, trial.threshold, rng))


def _law_alone(trial: PaperTrial) -> PaperRow:
    """How much of the answer the starting values give away."""
    curve = fade_curves(np.array(_LAWS[trial.name]), trial.cycles)
    end = first_crossings(trial.cycles, curve[None, :], _EOL_AH)[0]
    label = f"{trial.name} starting values, no data"
    return row(label, None, trial.errors([LifeEstimate(end, end, end)]))
