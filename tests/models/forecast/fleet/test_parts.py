import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from models.forecast.fleet.forest import Forest
from models.forecast.fleet.history import KNOTS, FadeHistory
from models.forecast.fleet.life_network import LifeNetwork, from_reach
from models.forecast.fleet.shape_filter import Library, ShapeFilter, Tolerance
from models.network import Network
from models.training.fleet.life_network import teach_life_network
from models.training.fleet.model import TAUGHT_NETWORK
from models.training.fleet.shapes import shape_from
from models.training.fleet.simulation import simulated_examples
from tests.models.forecast.fleet.made_up import BATTERY, level_at


def history_of(cycles, levels, sd=0.0):
    history = FadeHistory()
    history.add(cycles, levels, np.full(cycles.size, sd))
    return history


@pytest.mark.parametrize("length", [200, 3000, 60_000])
def test_an_outline_has_no_time_scale(length):
    shares = np.linspace(0, 1, length)
    outline = history_of(shares * length, level_at(0.8 * shares)).outline()
    assert outline.levels == pytest.approx(level_at(0.8 * KNOTS), abs=5e-4)


def test_an_outline_knows_its_noise_and_shrugs_off_a_dip():
    cycles = np.arange(400.0)
    levels = 1 - 2e-4 * cycles + np.random.default_rng(0).normal(0, 0.002, 400)
    levels[300:306] -= 0.05
    outline = history_of(cycles, levels).outline()
    assert outline.noise == pytest.approx(0.002, rel=0.3)
    assert outline.levels == pytest.approx(1 - 0.08 * KNOTS, abs=0.002)


def test_a_shifted_history_shows_no_jump():
    cycles = np.arange(200.0)
    levels = 1 - 2e-4 * cycles
    history = history_of(cycles[:100], levels[:100])
    history.shift(-0.1)
    history.add(cycles[100:], levels[100:] - 0.1, np.zeros(100))
    assert history.outline().levels == pytest.approx(0.9 - 0.0398 * KNOTS, abs=1e-5)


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


@pytest.mark.parametrize("life", [300, 9000])
@pytest.mark.parametrize("knee", [True, False])
def test_the_filter_finds_the_shape_and_its_stretch(life, knee):
    shares = np.linspace(0, 1.3, 200)
    laws = {True: level_at, False: lambda spent: 1 - 0.2 * np.sqrt(spent)}
    library = Library([shape_from("", 1000 * shares, law(shares), 1300) for law in laws.values()])
    shapes = ShapeFilter(library, Tolerance(2.0, 0.1, 0.01), seed=0)
    for age in np.linspace(0.1, 0.65, 20) * life:
        cycles = np.arange(age)
        outline = history_of(cycles, laws[knee](cycles / life)).outline()
        shapes.step(outline, initial_cycles=0, moves=2)
    left = from_reach(shapes.reach(age, outline.levels[-1] - 0.8), age)
    assert left == pytest.approx(0.35 * life, rel=0.1)


def test_the_shipped_network_is_calibrated_on_fresh_simulated_batteries():
    inputs, reaches = simulated_examples(4000, np.random.default_rng(99))
    network = Network(TAUGHT_NETWORK.read_bytes())
    under = np.mean(reaches[:, None] < [network(row) for row in inputs], axis=0)
    assert under[[0, 2]] == pytest.approx([0.025, 0.975], abs=0.015)
    assert under[1] == pytest.approx(0.5, abs=0.05)


def test_a_briefly_taught_network_tells_an_old_battery_from_a_young_one():
    network = LifeNetwork(teach_life_network(0, examples=4000, passes=25))
    cycles = np.arange(900.0)
    young, old = (
        network.reach(history_of(cycles[:n], 1 - 2e-4 * cycles[:n]).outline(), BATTERY, 0.8)
        for n in (200, 900)
    )
    assert old[2] < young[1]
    assert from_reach(old[0], 900) < 100 < from_reach(old[2], 900)
