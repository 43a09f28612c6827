"""Ma et al. 2021, tables 1 to 3: finding regeneration, and PF-AR against its parts."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial

import numpy as np
from sklearn.svm import SVR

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
    LookAhead,
    NoiseSettings,
    PaperData,
    PaperTrial,
    nasa_trial,
)
from models.forecast.papers.ar import ar_crossing, choose_order, fit_ar
from models.forecast.papers.bootstrap_filter import BootstrapFilter, pf_crossing
from models.forecast.papers.crossing import AHEAD, first_crossings
from models.forecast.papers.fade_start import fade_curves
from models.forecast.papers.history import CapacitySeries
from models.forecast.papers.pf_ar import PF_AR, pf_ar_crossing
from models.kernels.jit import Floats
from models.kernels.ranks import mann_whitney

_EOL_AH = {"B0005": 1.39, "B0006": 1.22, "B0007": 1.437, "B0018": 1.39}
_LAW = (1.97, -0.0027, -0.17, -0.069)
_LEVEL = 0.01
_FIRST_START = 80
_WATCHED = (60, 80, 100)
_FORECAST_NOISES = NoiseSettings(
    prior_factor=1.0, process_factor=0.15, measurement_sd_ah=math.sqrt(0.001)
)
_TEST_NOISES = NoiseSettings(prior_factor=1.0, process_factor=4.0, measurement_sd_ah=0.01)
_SMALLEST_EFFECT_AH = 0.007
"""Not in the paper: with 200 particles nearly any shift is significant."""
_LEAST_RISE_AH = 0.01
"""Rising cycles that add up to this are one regeneration. On B0006 that gives the paper's list."""

# Precision and recall in percent, after each of _WATCHED cycles.
_PUBLISHED_DETECTION = {
    "B0005": ((100, 100), (100, 100), (100, 100)),
    "B0006": ((75, 100), (77.78, 100), (80, 100)),
    "B0007": ((100, 100), (100, 100), (100, 100)),
    "B0018": ((83.33, 100), (75, 83.3), (87.5, 100)),
}
# The method, and whether it steps back; then its RMSE on each cell.
_PUBLISHED_RMSE = {
    ("pf-ar", True): (2.4582, 4.8990, 2.3577, 1.3964),
    ("pf-ar", False): (5.5887, 7.0292, 7.1630, 4.9447),
    ("pf", True): (4.4002, 9.5360, 8.331, 2.5593),
    ("ar", True): (3.1724, 6.1592, 3.0989, 2.1331),
    ("svr", True): (4.1540, 10.436, 7.2386, 3.4928),
}


def rebuild(data: PaperData, seeds: range) -> PaperResults:
    detection, lives, panels = [], [], []
    for column, (name, eol_ah) in enumerate(_EOL_AH.items()):
        trial = nasa_trial(data, name, eol_ah)
        found = [detect(trial, seed) for seed in seeds]
        detection += _detection_rows(
            trial,
            [(points, points) for points in found],
            [trial.blind_regenerations(seed) for seed in seeds],
        )
        starts = np.arange(float(_FIRST_START), trial.life)
        for (method, steps_back), published in _PUBLISHED_RMSE.items():
            own = [
                _own_misses(trial, method, seed, points if steps_back else ())
                for seed, points in zip(seeds, found, strict=True)
            ]
            offered = steps_back and method != "svr"
            blind = [_blind_misses(trial, method, seed) for seed in seeds if offered]
            label = f"{name} `{method}`" + ("" if steps_back else ", no step back")
            errors = ([rmse(misses) for misses in runs] for runs in (own, blind))
            lives.append(row(label, published[column], *errors, digits=2))
            if (method, steps_back) == ("pf-ar", True):
                truth = trial.life - starts
                lines = [
                    PlotLine("true", starts, truth),
                    PlotLine("pf-ar, own set-up", starts, truth + own[0]),
                    PlotLine("pf-ar, blind", starts, truth + blind[0]),
                ]
                panels.append(Panel(f"Ma: {name}", "start (cycle)", "RUL (cycles)", lines))
    tables = [
        PaperTable("Ma, table 1: regeneration points (%)", detection),
        PaperTable("Ma, tables 2 and 3: RUL RMSE over every start from cycle 80 (cycles)", lives),
    ]
    return PaperResults(tables, panels)


def detect(trial: PaperTrial, seed: int) -> set[int]:
    """Section 3.2, one-sided: the cycles whose measurement lifts the particles."""
    series = trial.seen(len(trial.cycles))
    start = trial.start(_LAW, _WATCHED[0], _TEST_NOISES)
    tracker = BootstrapFilter(start, 1.0, np.random.default_rng(seed))
    effect, found = _SMALLEST_EFFECT_AH / trial.battery.rated_ah, set()
    for cycle, soh in zip(*series, strict=True):
        clouds = []
        for measured in (math.nan, soh):
            tracker.track(CapacitySeries(np.array([cycle]), np.array([measured])))
            clouds.append(np.sort(fade_curves(tracker.laws, np.array([cycle]))[:, 0]))
        prior, posterior = clouds
        if mann_whitney(prior + effect, posterior)[1] < _LEVEL and cycle > 1:
            found.add(int(cycle))
    return found


def true_regenerations(capacity_ah: Floats) -> list[range]:
    """The cycles of each run of rises that is large enough."""
    rising = np.diff(capacity_ah, prepend=math.inf, append=-math.inf) > 0
    edges = np.flatnonzero(np.diff(rising)).reshape(-1, 2)
    return [
        range(foot + 2, top + 2)
        for foot, top in edges
        if capacity_ah[top] - capacity_ah[foot] >= _LEAST_RISE_AH
    ]


def precision_and_recall(
    raised: set[int], active: set[int], capacity_ah: Floats
) -> tuple[float, float]:
    """Equations 20 and 21, in percent.

    A run of rises is found if a flag is `active` on any of its cycles. One `raised` outside every
    run is false.
    """
    truth = true_regenerations(capacity_ah)
    hits = sum(not active.isdisjoint(rises) for rises in truth)
    false = sum(cycle <= len(capacity_ah) for cycle in raised.difference(*truth))
    return 100 * hits / max(hits + false, 1), 100 * hits / len(truth)


def _detection_rows(
    trial: PaperTrial, *columns: Sequence[tuple[set[int], set[int]]]
) -> list[PaperRow]:
    rows = []
    for watched, published in zip(_WATCHED, _PUBLISHED_DETECTION[trial.name], strict=True):
        scores = [
            [precision_and_recall(*flags, trial.capacity_ah[:watched]) for flags in column]
            for column in columns
        ]
        for place, measure in enumerate(("precision", "recall")):
            figures = ([pair[place] for pair in column] for column in scores)
            label = f"{trial.name}, {watched} cycles: {measure}"
            rows.append(row(label, published[place], *figures, better=1))
    return rows


def _own_misses(trial: PaperTrial, method: str, seed: int, points: Collection[int]) -> Floats:
    starts = range(_FIRST_START, trial.life)
    used = [start - PF_AR.step_back if start in points else start for start in starts]
    ends = {start: _FORECASTS[method](trial, start, seed) for start in set(used)}
    return np.ceil([ends[start] for start in used]) - trial.life


def _blind_misses(trial: PaperTrial, method: str, seed: int) -> Floats:
    estimates = trial.blind(method, seed, range(_FIRST_START, trial.life), curves=False)
    return np.array([trial.miss(estimate) for estimate in estimates])


def _filtered_end(look_ahead: LookAhead, trial: PaperTrial, cycle: int, seed: int) -> float:
    start, rng = trial.start(_LAW, cycle, _FORECAST_NOISES), np.random.default_rng(seed)
    return look_ahead(trial.seen(cycle), start, trial.threshold, rng).end


def _ar_end(trial: PaperTrial, cycle: int, _seed: int) -> float:
    seen = trial.seen(cycle)
    return ar_crossing(seen, fit_ar(seen.soh, choose_order(seen.soh)), trial.threshold).end


def _svr_end(trial: PaperTrial, cycle: int, _seed: int) -> float:
    """The paper does not describe its SVR. This is a linear one, of capacity on the cycle."""
    seen, cycles = trial.seen(cycle), cycle + AHEAD
    machine = SVR(kernel="linear", epsilon=0.005).fit(seen.cycles[:, None] / cycle, seen.soh)
    curve = machine.predict(cycles[:, None] / cycle)
    return first_crossings(cycles, curve[None, :], trial.threshold)[0]


_FORECASTS: dict[str, Callable[[PaperTrial, int, int], float]] = {
    "pf-ar": partial(_filtered_end, pf_ar_crossing),
    "pf": partial(_filtered_end, pf_crossing),
    "ar": _ar_end,
    "svr": _svr_end,
}
