"""Gao et al. 2020: health factors, the NARX network, and PF against KCCPF on its estimates."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import gaussian_kde

from models.bundle import Model
from models.capacity.layout import Factor
from models.capacity.narx import read_full
from models.errors import ModelError
from models.evaluation.papers import reduced_filter
from models.evaluation.papers.results import (
    Panel,
    PaperResults,
    PaperRow,
    PaperTable,
    PlotLine,
    rmse,
    row,
)
from models.evaluation.papers.trial import (
    LifeEstimate,
    NoiseSettings,
    PaperData,
    PaperTrial,
    nasa_trial,
)
from models.forecast.papers.bootstrap_filter import BootstrapFilter
from models.forecast.papers.crossing import crossing_of_draws, first_crossings
from models.forecast.papers.history import CapacitySeries
from models.kernels.jit import Floats
from models.kernels.ranks import KENDALL_ALPHA
from models.training.capacity.labels import LogStudy, study_log
from models.training.capacity.networks import FACTORS, train_full
from models.training.capacity.trainer import capacity_part
from models.training.network.tflite_writer import write_tflite

_EOL_AH = 1.38
_HALF_LIFE = 84
_LAW = (1.979, -0.002715, -0.1697, -0.06942)
_LAW_NOISES = NoiseSettings(prior_factor=1.0, process_factor=1.0, measurement_sd_ah=0.03)
_PROCESS_SD_AH, _MEASUREMENT_SD_AH = 0.007, 0.03
_PARTICLES = 1000
_CYCLES_AHEAD = 300
_ALPHAS = {"pf": 0.0, "kccpf": KENDALL_ALPHA}

_PUBLISHED_PEARSON = {"B0005": 0.995, "B0006": 0.993}
# By start and method: the error in cycles, the RMSE of capacity, and the 95 % interval.
_PUBLISHED = {
    40: {"pf": (10, 0.0584, (59, 66)), "kccpf": (6, 0.0457, (60, 79))},
    80: {"pf": (13, 0.0589, (16, 23)), "kccpf": (9, 0.0519, (13, 35))},
}


def rebuild(data: PaperData, seeds: range) -> PaperResults:
    trial = nasa_trial(data, "B0006", _EOL_AH)
    trial = replace(trial, training_cells={"B0005": data.capacity_ah["B0005"]})
    studies = {name: _study(data, name, trial) for name in _PUBLISHED_PEARSON}
    training, cell = studies.values()
    early = replace(training, cycles=training.cycles[:_HALF_LIFE])

    # Neither test trains on what it scores, so the paper's set-up is itself blind.
    later_ah = data.capacity_ah["B0005"][_HALF_LIFE:]
    within = [rmse(later_ah - narx_series(early, training, seed)[_HALF_LIFE:]) for seed in seeds]
    estimates = [np.array(narx_series(training, cell, seed)) for seed in seeds]
    across = [rmse(each - trial.capacity_ah) for each in estimates]
    capacity = [
        *_factor_rows(data, studies),
        row("NARX RMSE (Ah), B0005's first half to its second", 0.0054, within, within, digits=4),
        row("NARX RMSE (Ah), B0005 to B0006", 0.0226, across, across, digits=4),
    ]
    lines = [
        PlotLine("measured", trial.cycles, trial.capacity_ah),
        PlotLine("NARX, trained on B0005", trial.cycles, estimates[0]),
    ]
    lives, panels = [], [Panel("Gao: B0006's capacity", "cycle", "capacity (Ah)", lines)]
    for start in _PUBLISHED:
        rows, panel = _from_start(trial, start, estimates, seeds)
        lives += rows
        panels.append(panel)
    tables = [
        PaperTable("Gao, section 2: health factors and NARX", capacity),
        PaperTable("Gao, tables 3 and 4: B0006 to 1.38 Ah", lives),
    ]
    return PaperResults(tables, panels)


def narx_series(
    taught: LogStudy, tested: LogStudy, seed: int, factors: Sequence[Factor] = FACTORS
) -> list[float]:
    """Section 2: train on one study, then estimate the other's cycles in closed loop."""
    trained = train_full([taught], "narx.tflite", np.random.default_rng(seed), factors)
    if trained is None:
        raise ModelError(f"{taught.name} has too few steady full discharges to train on")
    layout, layers = trained
    model = Model(taught.name, capacity_part({}, {layout.file: write_tflite(layers)}, set()))
    estimates: list[float] = []
    previous_ah, rated_ah = None, tested.battery.rated_ah
    for cycle in tested.cycles:
        reading = cycle.factors and read_full(model, layout, cycle.factors, rated_ah, previous_ah)
        previous_ah = reading.capacity_ah if reading else previous_ah
        estimates.append(reading.capacity_ah if reading else math.nan)
    return estimates


def _study(data: PaperData, name: str, trial: PaperTrial) -> LogStudy:
    study = study_log(name, trial.battery, [data.read_log(name)])
    whole = [cycle for cycle in study.cycles if cycle.factors]
    if len(whole) != len(data.capacity_ah[name]):
        raise ModelError(f"{name}'s log and its table differ in their number of full discharges")
    return study


def _factor_rows(data: PaperData, studies: dict[str, LogStudy]) -> list[PaperRow]:
    """Table 1. The blind column takes the principal axis from the other cell."""
    factors = {
        name: np.array([list((cycle.factors or {}).values()) for cycle in study.cycles])
        for name, study in studies.items()
    }
    axes, rows = {}, []
    for name, values in factors.items():
        variances, vectors = np.linalg.eigh(np.corrcoef(values, rowvar=False))
        axes[name] = vectors[:, -1] / values.std(axis=0)
        share = 100 * variances[-1] / variances.sum()
        published = 90 if name == "B0005" else None
        rows.append(row(f"{name}: first component (%)", published, [share], better=1))
    for name, other in zip(factors, reversed(factors), strict=True):
        own, blind = (
            [abs(np.corrcoef(factors[name] @ axes[source], data.capacity_ah[name])[0, 1])]
            for source in (name, other)
        )
        label = f"{name}: its correlation with capacity"
        rows.append(row(label, _PUBLISHED_PEARSON[name], own, blind, digits=3, better=1))
    return rows


def _from_start(
    trial: PaperTrial, start: int, estimates: Sequence[Floats], seeds: range
) -> tuple[list[PaperRow], Panel]:
    rows, densities = [], []
    for method, (error, rmse_ah, interval) in _PUBLISHED[start].items():
        runs = [
            _own_setup(trial, each[:start], _ALPHAS[method], seed)
            for each, seed in zip(estimates, seeds, strict=True)
        ]
        own = [estimate for estimate, _ in runs]
        blind = [trial.blind(method, seed, [start])[0] for seed in seeds]
        label = f"`{method}` from {start} (true RUL {trial.life - start})"
        rows += [
            row(f"{label}: error", error, trial.errors(own), trial.errors(blind)),
            *trial.interval_rows(label, start, interval, own, blind),
            row(f"{label}: RMSE (Ah)", rmse_ah, trial.capacity_errors(own, start), digits=4),
        ]
        ends, grid = runs[0][1], np.arange(2.0 * (trial.life - start))
        densities.append(
            PlotLine(method, grid, gaussian_kde(ends[np.isfinite(ends)] - start)(grid))
        )
    title = f"Gao: B0006 from cycle {start}, own set-up"
    return rows, Panel(title, "RUL (cycles)", "density", densities, truth_at=trial.life - start)


def _own_setup(
    trial: PaperTrial, estimates_ah: Floats, alpha: float, seed: int
) -> tuple[LifeEstimate, Floats]:
    """Section 3.3, steps 4 to 7: the forecast, and each particle's end of life."""
    rng, now, rated_ah = np.random.default_rng(seed), len(estimates_ah), trial.battery.rated_ah
    series = CapacitySeries(trial.cycles[:now], estimates_ah / rated_ah)
    tracker = BootstrapFilter(trial.start(_LAW, now, _LAW_NOISES), 1.0, rng, _PARTICLES)
    tracker.track(series)  # equations 21 to 23
    law = tracker.laws.mean(axis=1)

    process_sd, measurement_sd = _PROCESS_SD_AH / rated_ah, _MEASUREMENT_SD_AH / rated_ah
    capacity = reduced_filter.track(series, law, process_sd, measurement_sd, alpha, _PARTICLES, rng)
    cycles = np.arange(float(now), now + _CYCLES_AHEAD)
    paths = reduced_filter.extrapolate(capacity, law, cycles, process_sd, rng)
    crossing = crossing_of_draws(cycles, paths.mean(axis=0), paths, trial.threshold)
    return LifeEstimate.of(crossing), first_crossings(cycles, paths, trial.threshold)
