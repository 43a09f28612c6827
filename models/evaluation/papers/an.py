"""An 2021: the relevance vector machine's intervals, and the experiment with boosted trees."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor

from models.cycles.reading import Reading
from models.errors import ModelError
from models.evaluation.papers.results import PaperResults, PaperRow, PaperTable, rmse, row
from models.evaluation.papers.trial import (
    NASA_CELLS,
    LifeEstimate,
    PaperData,
    PaperTrial,
    nasa_trial,
)
from models.forecast.papers.rvm import rvm_crossing
from models.kernels.jit import Floats

DRAWS = 300

# B0007 never falls to 1.4 Ah, so it takes Ma's threshold.
_EOL_AH = dict.fromkeys(NASA_CELLS, 1.4) | {"B0007": 1.437}
_STARTS = (80, 100)
_TREE_CELLS = ("B0005", "B0007")
_TREE_START = 100
_DRAWN_SHARE = 0.7
_PUBLISHED_ERROR = 0.013
_DISCHARGING_A = -1.0
_SHORTEST_DISCHARGE_SAMPLES = 20


def rebuild(data: PaperData, seeds: range) -> PaperResults:
    rows, panels = [], []
    for name in NASA_CELLS:
        trial = nasa_trial(data, name, _EOL_AH[name])
        starts = [start for start in _STARTS if start < trial.life]
        # The method draws nothing, but the regeneration test that feeds it does.
        blind = zip(*(trial.blind("rvm", seed, starts) for seed in seeds), strict=True)
        for start, unseen in zip(starts, blind, strict=True):
            own = LifeEstimate.of(rvm_crossing(trial.seen(start), trial.threshold))
            rows += _rvm_rows(trial, start, [own], unseen)
            if name in _TREE_CELLS and start == _TREE_START:
                panels.append(trial.panel("An", "rvm", own, unseen[0], start))
    trees = [_tree_row(data, name, seeds) for name in _TREE_CELLS]
    tables = [
        PaperTable("An: `rvm`", rows),
        PaperTable("An: boosted trees, capacity RMSE (Ah)", trees),
    ]
    return PaperResults(tables, panels)


def _rvm_rows(trial: PaperTrial, start: int, *columns: Sequence[LifeEstimate]) -> list[PaperRow]:
    label = f"{trial.name} from {start} (true RUL {trial.life - start})"
    return [
        row(f"{label}: error", None, *map(trial.errors, columns)),
        *trial.interval_rows(label, start, (None, None), *columns),
    ]


def _tree_row(data: PaperData, name: str, seeds: range) -> PaperRow:
    """Capacity after cycle 100, from draws of the whole life, or blind of the first 100 cycles."""
    capacity_ah = data.capacity_ah[name]
    warming = warming_rates(data.read_log(name))
    if len(warming) != len(capacity_ah):
        raise ModelError(
            f"{name}'s log holds {len(warming)} discharges, but its table {len(capacity_ah)}"
        )
    features = np.column_stack([np.arange(1.0, len(warming) + 1), warming])
    columns = []
    for known in (len(capacity_ah), _TREE_START):
        rng = np.random.default_rng(seeds[0])
        estimates = np.array([_one_draw(features, capacity_ah[:known], rng) for _ in range(DRAWS)])
        # Fresh fits for every seed would take minutes; resampling these gives the same spread.
        picks = (np.random.default_rng(seed).integers(DRAWS, size=DRAWS) for seed in seeds)
        means = (np.nanmean(estimates[picked], axis=0) for picked in picks)
        columns.append([rmse(mean - capacity_ah[_TREE_START:]) for mean in means])
    return row(f"{name} after cycle {_TREE_START}", _PUBLISHED_ERROR, *columns, digits=3)


def warming_rates(log: Sequence[Reading]) -> Floats:
    """Each discharge's rise in temperature, in degrees a second."""
    rates = []
    for discharging, group in groupby(log, lambda sample: sample.current_a < _DISCHARGING_A):
        points = [(s.time_s, s.temperature_c) for s in group if s.temperature_c is not None]
        if discharging and len(points) >= _SHORTEST_DISCHARGE_SAMPLES:
            seconds, degrees = np.subtract(points[-1], points[0])
            rates.append(degrees / seconds)
    return np.array(rates)


def _one_draw(features: Floats, known_ah: Floats, rng: np.random.Generator) -> Floats:
    """Estimates after cycle 100, with NaN for the cycles that these trees were fitted to."""
    drawn = rng.choice(len(known_ah), round(_DRAWN_SHARE * len(known_ah)), replace=False)
    # The paper gives no settings for XGBoost: these are its default rate and depth.
    trees = GradientBoostingRegressor(
        n_estimators=20, learning_rate=0.3, max_depth=6, random_state=int(rng.integers(2**31))
    )
    estimates = trees.fit(features[drawn], known_ah[drawn]).predict(features)
    estimates[drawn] = np.nan
    return estimates[_TREE_START:]
