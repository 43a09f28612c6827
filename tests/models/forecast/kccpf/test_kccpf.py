import math

import numpy as np
import pytest

from models.battery import describe_battery
from models.bundle import Model, Part
from models.errors import ModelError
from models.forecast.kccpf import kernels
from models.forecast.kccpf.fade_prior import PART, FadePrior
from models.forecast.kccpf.forecaster import Kccpf
from models.forecast.papers.pf import ParticleFilter
from models.kernels.double_exponential import cycles_to_threshold, double_exponential
from models.observation import Observation
from models.training.cells import FadeCurve
from models.training.fade_prior import fit_fade_law, train_fade_prior
from tests.models.forecast.made_up import UNTAUGHT, follow, steady_fade

BATTERY = describe_battery(2.0)
LAWS = {
    "first rise": (1.0, -1e-3, -0.06, -0.05),
    "quick first loss": (0.95, -6e-4, 0.05, -0.03),
    "knee": (1.0, -1e-4, -1e-3, 0.017),
}


def curve(law, name="cell"):
    cycles = np.arange(1.0, 301)
    capacity_ah = np.array([2 * double_exponential(*law, cycle) for cycle in cycles])
    return FadeCurve(name, BATTERY, cycles, capacity_ah)


def filtered(soh, kind=Kccpf, seed=0, model=UNTAUGHT, peek=False):
    method = kind(BATTERY, model, seed)
    for row, share in enumerate(soh):
        method.update(Observation(row + 1.0, 2 * share), 0.0)
        if peek:
            method.forecast()
    return method


def test_the_seed_alone_sets_the_forecast_and_looking_ahead_changes_nothing():
    soh = steady_fade(100)
    assert filtered(soh).forecast() == filtered(soh, peek=True).forecast()
    assert filtered(soh).forecast() != filtered(soh, seed=1).forecast()


def test_the_kendall_step_takes_part():
    soh = steady_fade(100)
    assert filtered(soh).forecast() != filtered(soh, ParticleFilter).forecast()


def test_the_forecast_summarises_the_distribution():
    method = filtered(steady_fade(200))
    cycles, weights = method.distribution()
    forecast = method.forecast()
    for figure, level in ((forecast.low, 0.025), (forecast.median, 0.5), (forecast.high, 0.975)):
        assert weights[cycles < figure].sum() <= level <= weights[cycles <= figure].sum() + 1e-9


@pytest.mark.parametrize("life", [100, 1000, 8000])
def test_it_finds_a_steady_fade_of_any_length_and_narrows(life):
    prognoses = follow(steady_fade(life * 4 // 5, life)).prognoses
    early, late = prognoses[life * 2 // 5 - 1], prognoses[-1]
    assert early.rul_low_cycles < 0.6 * life < early.rul_high_cycles
    assert late.rul_cycles == pytest.approx(0.2 * life, abs=0.07 * life)
    assert late.rul_high_cycles - late.rul_low_cycles < early.rul_high_cycles - early.rul_low_cycles
    assert (prognoses[3].rul_basis, late.rul_basis) == ("fleet_prior", "own_trend")


def test_rough_uneven_estimates_give_a_wider_interval_that_still_holds():
    rows = np.sort(np.random.default_rng(0).choice(3000, 80, replace=False))
    precise, rough = (
        follow(steady_fade(3000, 6000, sd)[rows], cycles=rows + 0.4, sd=sd).prognoses[-1]
        for sd in (0.002, 0.04)
    )
    assert rough.rul_low_cycles < 6000 - rows[-1] < rough.rul_high_cycles
    ratios = [each.rul_high_cycles / each.rul_low_cycles for each in (precise, rough)]
    assert ratios[0] < ratios[1]


def test_the_makers_cycle_life_and_the_age_set_the_first_forecast():
    new = follow([1.0], rated_cycles=6000).prognoses[0]
    used = follow([0.9], rated_cycles=6000, initial_cycles=3500).prognoses[0]
    assert new.rul_cycles == pytest.approx(6000, rel=0.2)
    assert used.rul_cycles == pytest.approx(2500, rel=0.5)


def test_newtons_few_steps_reach_the_exact_crossing():
    random, count = np.random.default_rng(0), 3000
    cloud = np.zeros((kernels.CLOUD_ROWS, count))
    b = -(10 ** random.uniform(-5.5, -2.5, count))
    knee = random.random(count) < 0.5
    d = b * np.where(
        knee, -(10 ** random.uniform(0, 3, count)), 10 ** random.uniform(0.3, 2, count)
    )
    c = 10 ** random.uniform(-8, -1, count) * np.where(knee, -1, random.choice([-1, 1], count))
    a = random.uniform(0.79, 1.1, count) - c
    cloud[: kernels.LIKELIHOOD] = a, b, c, d
    work = np.empty((kernels.WORK_ROWS, count))
    kernels.look_ahead(cloud, np.full(count, 1 / count), np.ones((2, count)), work, 0.8, 0.0)
    exact = [cycles_to_threshold(*law, 0.0, 0.8, 1e7) for law in zip(a, b, c, d, strict=True)]
    assert work[0] == pytest.approx(exact, rel=0.005, abs=0.1)


@pytest.mark.parametrize("shape", LAWS)
def test_training_recovers_each_shape_of_law_despite_outliers(shape):
    cell = curve(LAWS[shape])
    cell.capacity_ah[[40, 170]] = 0.1, 3.0
    law = fit_fade_law(cell)
    assert (law.a, law.b, law.c, law.d) == pytest.approx(LAWS[shape], rel=0.15)


def test_a_sister_cells_knee_is_foreseen():
    soh, life = curve(LAWS["knee"]).capacity_ah[:150] / 2, fit_fade_law(curve(LAWS["knee"])).life
    taught = Model("taught", train_fade_prior([curve(LAWS["knee"])], None, 0))
    assert filtered(soh, model=taught).forecast().median == pytest.approx(life - 150, rel=0.4)


def test_a_prior_is_carried_on_with_its_cells():
    first, second = curve(LAWS["knee"]), curve(LAWS["first rise"])
    prior = Model("prior", train_fade_prior([first], None, 0))
    model = Model("model", train_fade_prior([second], prior, 0))
    assert len(model.data(PART, FadePrior).laws) == 2
    assert model.cells == {first.fingerprint, second.fingerprint}


def test_records_without_fade_teach_nothing():
    flat = FadeCurve("flat", BATTERY, np.arange(50.0), np.full(50, 2.0))
    short = FadeCurve("short", BATTERY, np.ones(1), np.ones(1))
    assert train_fade_prior([flat, short], None, 0) == {}
    assert math.isfinite(filtered([1.0]).forecast().median)


def test_a_damaged_prior_is_named():
    with pytest.raises(ModelError, match="fade_prior is damaged"):
        filtered([1.0], model=Model("bad", {PART: Part(b'{"laws": []}')}))
