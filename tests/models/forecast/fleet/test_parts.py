import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from models.forecast.fleet import fade_law as law
from models.forecast.fleet.forest import Forest
from models.forecast.fleet.history import BatteryHistory
from models.forecast.fleet.life_network import LifeNetwork, network_question
from models.forecast.fleet.spline import KNOTS
from models.forecast.fleet.use_record import StressLaw
from models.network import Network
from models.observation import Observation
from models.training.fleet.life_network import teach_life_network
from models.training.fleet.parts import TAUGHT_NETWORK
from models.training.fleet.simulation import simulated_examples
from tests.models.forecast.fleet.made_up import BATTERY, level_at


def history_of(cycles, levels, history=None):
    history = BatteryHistory(BATTERY, StressLaw()) if history is None else history
    for cycle, level in zip(cycles.tolist(), levels.tolist(), strict=True):
        history.add(Observation(cycle, 2 * level), 0.0)
    return history


def summary_of(cycles, levels):
    return history_of(cycles, levels).moment().summary


@pytest.mark.parametrize("length", [200, 3000, 20_000])
def test_a_summary_has_no_time_scale(length):
    shares = np.linspace(0, 1, length)
    summary = summary_of(shares * length, level_at(0.8 * shares))
    assert summary.levels == pytest.approx(level_at(0.8 * KNOTS), abs=5e-4)


def test_a_summary_knows_its_noise_and_shrugs_off_a_dip():
    cycles = np.arange(400.0)
    levels = 1 - 2e-4 * cycles + np.random.default_rng(0).normal(0, 0.002, 400)
    levels[300:306] -= 0.05
    summary = summary_of(cycles, levels)
    assert summary.noise == pytest.approx(0.002, rel=0.3)
    assert summary.levels == pytest.approx(1 - 0.08 * KNOTS, abs=0.002)


def test_a_sparse_curve_that_bends_is_not_taken_for_noise():
    shares = np.linspace(0, 1.1, 9)
    assert summary_of(900 * shares, level_at(shares) - 0.05 * np.sqrt(shares)).noise < 0.002


def test_errors_that_neighbours_share_are_noticed():
    cycles, rng = np.arange(0.0, 3000, 30), np.random.default_rng(0)
    white, swell = rng.normal(0, 0.01, cycles.size), 0.015 * np.sin(cycles / 58)
    alone, shared = (history_of(cycles, 1 + e).moment() for e in (white, white + swell))
    assert alone.neighbour_sd < 0.005 < 0.008 < shared.neighbour_sd


def test_a_shifted_history_shows_no_jump():
    cycles = np.arange(200.0)
    levels = 1 - 2e-4 * cycles
    history = history_of(cycles[:100], levels[:100])
    history.shift(levels[99])
    moment = history_of(cycles[100:], 1.5 * levels[100:], history).moment()
    assert moment.size_ah == pytest.approx(3.0, rel=1e-3)
    assert moment.summary.levels == pytest.approx(1 - 0.0398 * KNOTS, abs=1e-4)


def test_each_particles_days_are_the_root_of_its_law():
    rng = np.random.default_rng(0)
    cloud = np.zeros((law.CLOUD_ROWS, 200))
    cloud[:6] = np.log([8000, 4000, 5000, 0.5, 0.8, 4])[:, None] + rng.normal(0, 0.5, (6, 200))
    paces, margins = rng.lognormal(0, 1, (2, 200)), rng.uniform(0.002, 0.2, 200)
    days, _ = law.days_to_lose(cloud, (400.0, 150.0), paces, margins)

    def loss(days):
        calendar, cycling = 400 + paces[0] * days, 150 + paces[1] * days
        clocks = np.array([calendar, cycling, cycling + law.WEAR_A_DAY * calendar])
        powers = np.exp(cloud[3:6]) + np.array([0, 0, 1])[:, None]
        return 0.2 * ((clocks / np.exp(cloud[:3])) ** powers).sum(axis=0)

    assert loss(days) - loss(0) == pytest.approx(margins, rel=1e-3)


def test_the_forest_is_as_good_as_scikit_learns():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(800, 6))
    truth = np.sin(2 * features[:, 0]) + features[:, 1] * (features[:, 2] > 0)
    taught = truth[:600] + rng.normal(0, 0.1, 600)
    forest = Forest(features[:600], taught)
    ours = np.array([forest.neighbours(row) @ taught for row in features[600:]])
    oracle = ExtraTreesRegressor(50, min_samples_leaf=2, random_state=0).fit(features[:600], taught)
    error, oracle_error = (np.std(f - truth[600:]) for f in (ours, oracle.predict(features[600:])))
    assert error < 1.1 * oracle_error < 0.5 * truth.std()


def test_the_shipped_network_is_calibrated_on_fresh_simulated_batteries():
    inputs, ratios = simulated_examples(4000, np.random.default_rng(99))
    network = Network(TAUGHT_NETWORK.read_bytes())
    under = np.mean(ratios[:, None] < [network(row) for row in inputs], axis=0)
    assert under[[0, 2]] == pytest.approx([0.025, 0.975], abs=0.015)
    assert under[1] == pytest.approx(0.5, abs=0.05)


def test_a_briefly_taught_network_tells_an_old_battery_from_a_young_one():
    network = LifeNetwork(teach_life_network(0, examples=1000, passes=100), "brief")
    cycles = np.arange(900.0)
    young, old = (
        network.cycles_left(
            network_question(summary_of(cycles[:n], 1 - 2e-4 * cycles[:n]), BATTERY, 0.8)
        )
        for n in (200, 900)
    )
    assert old.high / 900 < young.median / 200
    assert old.low < 100 < old.high
