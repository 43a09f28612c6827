from dataclasses import replace

import numpy as np
import pytest

from edge.fleet.data_folder import read_collection, read_data_folder
from models.bundle import Model, load_model
from models.evaluation.scoring import score_cell
from models.evaluation.summary import summarise
from models.evaluation.trials import generic_without, run_trial, trials_by_fold
from models.forecast.scores import STAGES, Scores, score, stage_ages
from models.training.cells import KnownLife
from tests.models.forecast.fleet.made_up import knee_cell


def test_forecasts_are_scored_at_whole_tenths():
    assert stage_ages(125) == [25, 37, 50, 62, 75, 87, 100, 112]


@pytest.mark.parametrize(
    ("low", "median", "high", "expected"),
    [
        (50, 70, 90, (0.1, 1, 0.4)),
        (65, 70, 90, (0.1, 0, 0.25)),
        (0, 500, 900, (1, 1, 3)),
        (50, None, None, (1, 1, 3)),
        (None, 60, 90, (0, 0, 3)),
    ],
)
def test_caps_and_unknown_figures(low, median, high, expected):
    assert score(100, 40, low, median, high) == pytest.approx(expected)


def test_a_small_fleet_counts_as_much_as_a_large_one():
    scored = score_cell(KnownLife(knee_cell(50), 50), Model("none", {}), "line", 0)
    good = replace(scored, fleet="large", figures=dict.fromkeys(STAGES, Scores(0.1, 1, 0.2)))
    bad = replace(scored, fleet="small", figures=dict.fromkeys(STAGES, Scores(0.5, 0, 1.0)))
    overall = summarise([good, good, good, bad]).overall
    assert (overall.error_pct, overall.coverage_pct, overall.width_pct) == (30, 50, 60)


def test_every_cell_is_scored_once_and_never_by_a_copy_of_itself():
    cells = [KnownLife(knee_cell(60, seed % 6), 60) for seed in range(9)]
    trials = trials_by_fold(cells, None, folds=3, training_cells=2, seed=0)
    assert sorted(id(cell) for trial in trials for cell in trial.scored) == sorted(map(id, cells))
    for trial in trials:
        taught = {curve.fingerprint for curve in trial.training}
        assert len(trial.training) == 2
        assert not taught & {cell.curve.fingerprint for cell in trial.scored}


def test_asking_at_every_row_changes_no_figure():
    cell, model = KnownLife(knee_cell(200), 200), load_model("generic")
    seldom, often = (score_cell(cell, model, "kccpf-fleet", 0, every_row=e) for e in (False, True))
    assert seldom.forecasts == often.forecasts
    assert len(often.moves) == 140
    assert np.median(often.moves) < 0.02


@pytest.fixture(scope="module")
def cells(shared):
    return read_data_folder(shared / "data")


def test_blind_accuracy_within_a_real_fleet(cells):
    xjtu = [cell for cell in cells if cell.curve.fleet == "xjtu"]
    trial = trials_by_fold(xjtu, None, folds=3, training_cells=None, seed=0)[0]
    summary = summarise(run_trial(trial, ["kccpf-fleet"], 0, stretch=1.0, every_row=False))
    assert summary.blind
    assert summary.overall.error_pct < 11
    assert summary.overall.coverage_pct > 85
    assert summary.overall.width_pct < 65


def test_blind_accuracy_on_a_real_fleet_that_was_left_out(cells):
    short_lived = [cell for cell in cells if cell.life < 900][::4]
    model = Model("generic", generic_without([cell.curve for cell in short_lived], [], 0, "mit"))
    mit = [cell for cell in short_lived if cell.curve.fleet == "mit"]
    joined = summarise([score_cell(cell, model, "kccpf-fleet", 0) for cell in mit])
    assert joined.blind
    assert joined.overall.error_pct < 22
    assert joined.overall.coverage_pct > 85


def test_service_lives_are_scored_in_days_with_early_life_apart(shared):
    collection = read_collection(shared / "data" / "service-life")
    cells = [cell for cell in collection.lives if cell.curve.fleet == "nmc-lg-m50"][::3]
    others = [curve for curve in collection.curves[::6] if curve.fleet != "nmc-lg-m50"]
    model = Model("generic", generic_without(others, [], 0, cells[0].curve.source))
    summary = summarise([score_cell(cell, model, "kccpf-fleet", 0) for cell in cells])
    assert all(cell.in_days for cell in cells)
    assert summary.blind
    assert summary.overall.error_pct < 13
    assert min(summary.overall.coverage_pct, summary.early_life.coverage_pct) > 85


def test_fleets_of_one_source_are_left_out_together():
    names = ("storage-102ah", "storage-302ah", "tju-nca", "tju-ncm", "naumann", "naumann-lfp")
    sources = [replace(knee_cell(50), fleet=name).source for name in names]
    assert sources == ["storage", "storage", "tju-nca", "tju-ncm", "naumann", "naumann"]
