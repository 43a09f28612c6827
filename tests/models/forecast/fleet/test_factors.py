"""Health factors, on a fleet whose capacity says nothing of a knee until it comes."""

from dataclasses import replace

import numpy as np
import pytest

from models.bundle import Model
from models.forecast.fleet.factors import FactorHistory
from models.forecast.fleet.model import PART, FleetModel
from models.forecast.predictor import RulPredictor
from models.state import pack_state, unpack_state
from models.training.cells import FadeCurve
from models.training.fleet.trainer import train_fleet
from tests.models.forecast.fleet.made_up import BATTERY

LIVES = np.linspace(120, 300, 14).round()


def cell(life, seed):
    rng, cycles = np.random.default_rng(seed), np.arange(1.0, 1.05 * life)
    level = 1 - 2e-4 * cycles + rng.normal(0, 3e-4, cycles.size)
    level -= (0.2 - 2e-4 * life) * np.maximum((cycles - life + 30) / 30, 0) ** 2
    taper_s = 600 + 300 * cycles / life + rng.normal(0, 3, cycles.size)
    taper_s[5::17], taper_s[9::23] = np.nan, 65_535
    return FadeCurve(f"cell{seed}", BATTERY, cycles, 2 * level, factors={"taper_time_s": taper_s})


@pytest.fixture(scope="module")
def model():
    return Model("ours", train_fleet([cell(life, n) for n, life in enumerate(LIVES)], None, 0))


def predictor_after(curve, model, cycle):
    predictor = RulPredictor(BATTERY, model, "kccpf-fleet", 0)
    for step in curve.steps()[:cycle]:
        predictor.update(step)
    return predictor


def test_a_factor_shows_the_knee_that_capacity_hides(model):
    figures = model.data(PART, FleetModel).cross_validation
    assert figures.error < figures.capacity_alone[0] / 3
    for life in (140, 270):
        said = predictor_after(cell(life, 99), model, 80).prognosis()
        assert said.rul_cycles == pytest.approx(life - 80, rel=0.15)
        assert said.rul_low_cycles < life - 80 < said.rul_high_cycles


def test_without_usable_factors_the_forecast_is_from_capacity_alone(model):
    curve = cell(140, 99)
    taper_s = curve.factors["taper_time_s"]
    sharp, plain, *others = (
        predictor_after(replace(curve, factors=factors), model, 80).prognosis()
        for factors in (
            curve.factors,
            {},
            {"swelling_mm": taper_s},
            {"taper_time_s": 1000 * taper_s},
        )
    )
    assert others == [plain, plain]
    assert sharp.rul_high_cycles < plain.rul_high_cycles


def test_the_factors_outlast_a_restart(model):
    curve = cell(140, 99)
    first, second = predictor_after(curve, model, 60), predictor_after(curve, model, 0)
    second.restore(unpack_state(pack_state(first.save())))
    for step in curve.steps()[60:80]:
        first.update(step)
        second.update(step)
    assert first.prognosis() == second.prognosis()


def test_a_history_stays_small_and_drops_a_factor_that_is_no_longer_measured():
    history = FactorHistory()
    for cycle in range(10_000):
        history.add(cycle, {"rising": 2.0 * cycle, **({"lost": 1.0} if cycle < 5000 else {})})
    assert len(history.series["rising"].means) < 130
    expected = (1250, 18_750, 17_500, 8750)
    assert history.features(9999) == {"rising": pytest.approx(expected, rel=0.02)}
