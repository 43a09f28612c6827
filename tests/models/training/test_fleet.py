from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from edge.parallel import ordered_map
from models.battery import describe_battery
from models.bundle import load_model
from models.forecast.fleet.forecaster import FleetKccpf
from models.forecast.fleet.model import PART, FleetModel
from models.observation import Observation
from models.state import pack_state, unpack_state
from models.training.cells import FadeCurve
from models.training.fleet import trainer as fleet
from models.training.fleet.trainer import train_fleet
from models.training.fleet.validation import cross_validation_lines
from tests.models.forecast.fleet.made_up import BATTERY, knee_cell, level_at, prognosis, trained

LIVES = np.linspace(150, 330, 10).round()
FLEET = [knee_cell(life, seed) for seed, life in enumerate(LIVES)]


@pytest.fixture(scope="module")
def model():
    return trained(FLEET)


def width(said):
    return said.rul_high_cycles - said.rul_low_cycles


def test_a_fleet_foresees_its_knee(model):
    cell = knee_cell(250, seed=50)
    said = prognosis(cell, model, 75)
    assert said.rul_cycles == pytest.approx(175, rel=0.1)
    assert said.rul_low_cycles < 175 < said.rul_high_cycles
    assert width(said) < 0.5 * width(prognosis(cell, load_model("generic"), 75))


@pytest.mark.parametrize("level", [0.9, 0.75, 0.6])
def test_one_model_serves_any_end_of_life(model, level):
    shares = np.linspace(0, 1.3, 1000)
    left = 250 * np.interp(-level, -level_at(shares), shares) - 150
    said = prognosis(knee_cell(250, 50), model, 150, describe_battery(2.0, eol_ah=2 * level))
    assert said.rul_cycles == pytest.approx(left, abs=20)
    assert said.rul_low_cycles < left < said.rul_high_cycles


def test_a_battery_unlike_the_fleet_gets_a_wide_interval(model):
    cycles = np.arange(1.0, 1500, 3)
    stranger = FadeCurve("slow", BATTERY, cycles, 2 * (1 - 0.2 * np.sqrt(cycles / 5000)))
    said = prognosis(stranger, model, 1500)
    assert said.rul_low_cycles < 3500 < said.rul_high_cycles
    assert width(said) == pytest.approx(width(prognosis(stranger, trained([]), 1500)), rel=0.1)


def test_batteries_that_are_still_alive_lengthen_the_forecast():
    def cell(life, seed, today):
        """All fade alike until 100 cycles from the end, so only the fleet can tell the life."""
        cycles = np.arange(1.0, min(life + 10, today))
        levels = (
            1 - 1e-4 * cycles - (0.2 - 1e-4 * life) * (cycles / 100 - life / 100 + 1).clip(0) ** 2
        )
        noise = np.random.default_rng(seed).normal(0, 3e-4, cycles.size)
        return FadeCurve("cell", BATTERY, cycles, 2 * (levels + noise))

    lives = np.arange(200, 440, 20)
    cut = [cell(life, seed, today=290) for seed, life in enumerate(lives)]
    kept, dropped = (
        80 + prognosis(cell(310, 50, 100), trained(curves), 80).rul_cycles
        for curves in (cut, cut[: np.sum(lives < 290)])
    )
    assert dropped < 0.95 * lives.mean() < kept < 1.3 * lives.mean()


def test_the_model_reports_its_own_figures(model):
    figures = model.data(PART, FleetModel).cross_validation
    assert (figures.cells, figures.folds, figures.eol_level) == (10, 5, 0.8)
    assert figures.error < 0.06
    assert f"error {100 * figures.error:.1f} %" in cross_validation_lines(model)[1]


def test_training_in_other_processes_gives_the_same_model(model):
    assert train_fleet(FLEET, None, 0, mapper=partial(ordered_map, jobs=2)) == model.parts


def test_a_prior_that_has_seen_the_cells_flatters_nothing(model):
    assert trained(FLEET, model).parts == model.parts


def test_a_new_cell_leans_on_the_priors_fleet(model):
    newcomer, cell = knee_cell(200, 60), knee_cell(250, 50)
    leaning = trained([newcomer], model)
    assert leaning.cells == model.cells | {newcomer.fingerprint}
    assert width(prognosis(cell, leaning, 75)) < width(prognosis(cell, trained([newcomer]), 75)) / 2


def test_neither_names_nor_order_matter(model):
    assert trained([replace(cell, name="x") for cell in reversed(FLEET)]).parts == model.parts


def test_a_large_fleet_is_sampled_but_every_cell_is_recorded(monkeypatch):
    monkeypatch.setattr(fleet, "MOST_CELLS", 3)
    sampled = trained(FLEET)
    assert (len(sampled.data(PART, FleetModel).fleet_cells), len(sampled.cells)) == (3, 10)


STEPS = np.arange(1.0, 41.0)
AWKWARD = {
    "one row": ([1.0], [2.0]),
    "flat": (STEPS, np.full(40, 2.0)),
    "rising": (STEPS, 1.8 + 0.002 * STEPS),
    "worn out": (STEPS, 0.8 - 0.01 * STEPS),
    "one cycle": (np.full(40, 5.0), 2 - 0.001 * STEPS),
    "two cycles": (STEPS // 30, 2 - 0.001 * STEPS),
    "late": (STEPS + 5000, 1.7 - 0.005 * STEPS),
    "huge gaps": (STEPS**5, 2 - 0.02 * STEPS),
    "see-saw": (STEPS, 2 + 0.5 * (-1) ** STEPS),
    "far above rated": (STEPS, 2000 - STEPS),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [*([name] for name in AWKWARD), list(AWKWARD), []], ids=str)
def test_awkward_cells_still_make_a_model_that_forecasts(names):
    curves = [FadeCurve(name, BATTERY, *map(np.array, AWKWARD[name])) for name in names]
    awkward = trained(curves)
    said = prognosis(knee_cell(100), awkward, 80)
    assert 0 <= said.rul_low_cycles < said.rul_cycles < said.rul_high_cycles
    assert cross_validation_lines(awkward)


def test_a_saved_state_resumes_exactly_and_outlives_a_change_of_model(model):
    cell = knee_cell(250, 50)
    rows = [Observation(*row) for row in zip(cell.cycles, cell.capacity_ah, strict=True)]
    first, same, other = (FleetKccpf(BATTERY, m, 0) for m in (model, model, trained(FLEET[::3])))
    for row in rows[:100]:
        first.update(row, 0.0)
    saved = pack_state(first.save())
    assert len(saved) < 100_000
    for forecaster in (same, other):
        forecaster.restore(unpack_state(saved))
    for row in rows[100:130]:
        for forecaster in (first, same, other):
            forecaster.update(row, 0.0)
    assert same.forecast() == first.forecast()
    assert other.forecast().median == pytest.approx(120, rel=0.15)
