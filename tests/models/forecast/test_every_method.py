"""What every method promises, through the predictor that the daemon runs."""

import math
import subprocess
import sys

import numpy as np
import pytest

from models.battery import describe_battery
from models.bundle import load_model
from models.forecast.predictor import RulPredictor
from models.forecast.registry import METHODS, forecaster_factory
from models.observation import ForecastInput, Observation
from models.state import pack_state, unpack_state
from tests.support import environment

BATTERY = describe_battery(2.0, eol_ah=1.4)

every_method = pytest.mark.parametrize("method", METHODS)


@pytest.fixture(scope="module")
def model():
    return load_model("generic")


def fading(cycles, life, rated_ah=2.0, noise=0.002, rest_at=math.inf):
    """Loses 30 % in a straight line by `life`, and regains 3 % for a while at `rest_at`."""
    soh = 1 - 0.3 * cycles / life + np.random.default_rng(0).normal(0, noise, len(cycles))
    soh += np.where(cycles >= rest_at, 0.03 * np.exp(-np.abs(cycles - rest_at) / 3), 0)
    return [Observation(float(k), float(rated_ah * q)) for k, q in zip(cycles, soh, strict=True)]


RESTED = fading(np.arange(1.0, 61.0), life=120, rest_at=40)


def feed(predictor, observations):
    for observation in observations:
        predictor.update(ForecastInput(None, observation.cycle, observation))
    return predictor.prognosis()


@every_method
def test_later_rows_and_earlier_forecasts_change_nothing(method, model):
    whole = RulPredictor(BATTERY, model, method, 0)
    forecasts = [feed(whole, [observation]) for observation in RESTED]
    for cut in (3, 25, 40, 41, 60):
        assert feed(RulPredictor(BATTERY, model, method, 0), RESTED[:cut]) == forecasts[cut - 1]
    assert forecasts[-1].rul_cycles is not None


@every_method
@pytest.mark.parametrize("cut", [0, 1, 39, 40])
def test_a_restored_state_gives_the_same_forecasts(method, model, cut):
    first, second = (RulPredictor(BATTERY, model, method, 7) for _ in range(2))
    before = feed(first, RESTED[:cut])
    second.restore(unpack_state(pack_state(first.save())))
    assert second.prognosis() == before
    for rows in (RESTED[cut : cut + 1], RESTED[cut + 1 :]):
        assert feed(second, rows) == feed(first, rows)


@every_method
def test_state_stops_growing(method, model):
    forecaster, sizes = forecaster_factory(method)(BATTERY, model, 0), []
    for count, observation in enumerate(fading(np.arange(1.0, 4001.0), life=8000), start=1):
        forecaster.update(observation, 0.0)
        if count % 16 == 0:
            sizes.append(len(pack_state(forecaster.save())))
    assert max(sizes[125:]) <= 1.05 * max(sizes[:125]) < 500_000


@every_method
@pytest.mark.parametrize(
    ("rated_ah", "life", "first", "gap"),
    [(2.0, 120, 0, 1.0), (280.0, 6000, 0, 3.0), (100.0, 3000, 1000, 0.6), (0.05, 600, 0, 20.0)],
)
def test_steady_fade_of_any_size_and_pace(method, model, rated_ah, life, first, gap):
    count = round((0.7 * life - first) / gap)
    cycles = first + np.cumsum(np.random.default_rng(0).uniform(0.2, 1.8, count)) * gap
    battery = describe_battery(rated_ah, eol_ah=0.7 * rated_ah)
    said = feed(RulPredictor(battery, model, method, 0), fading(cycles, life, rated_ah))
    assert said.rul_cycles == pytest.approx(life - cycles[-1], abs=0.2 * life)
    assert said.rul_low_cycles < said.rul_cycles < (said.rul_high_cycles or math.inf)


STEPS = np.arange(1.0, 31.0)
AWKWARD = {
    "flat": (STEPS, np.full(30, 2.0)),
    "exactly straight": (STEPS, 2 - 0.01 * STEPS),
    "rising": (STEPS, 1.8 + 0.005 * STEPS),
    "worn out": (STEPS, 1.2 - 0.01 * STEPS),
    "one cycle": (np.full(30, 5.0), 2 - 0.001 * STEPS),
    "tiny steps": (STEPS * 1e-3, 2 - 0.001 * STEPS),
    "huge gaps": (STEPS**6, 2 - 0.01 * STEPS),
    "see-saw": (STEPS, 2 + 0.5 * (-1) ** STEPS),
    "far above rated": (STEPS, 2000 - STEPS),
}


@every_method
@pytest.mark.filterwarnings("error")
def test_awkward_histories_give_a_forecast_or_a_reason(method, model):
    for name, rows in AWKWARD.items():
        forecaster = forecaster_factory(method)(BATTERY, model, 0)
        assert forecaster.forecast().reason
        for count, (cycle, capacity_ah) in enumerate(zip(*rows, strict=True), start=1):
            forecaster.update(Observation(float(cycle), float(capacity_ah)), 0.0)
            if count in (1, 5, 10, 17, 30):
                said = forecaster.forecast()
                assert said.reason if said.median is None else 0 <= said.low <= said.median, name
                assert said.median is None or said.median <= said.high, name


def test_pf_ar_steps_back_two_cycles_at_a_regeneration(model):
    predictor = RulPredictor(BATTERY, model, "pf-ar", 0)
    earlier = feed(predictor, RESTED[:38])
    rested = feed(predictor, RESTED[38:40])
    assert rested.regenerating
    assert rested.rul_cycles == pytest.approx(earlier.rul_cycles - 2)


def test_no_method_needs_the_extras():
    script = """
import sys
for name in ("scipy", "sklearn", "matplotlib", "rich"):
    sys.modules[name] = None
from models.forecast.warm_up import compile_all
compile_all()
"""
    subprocess.run([sys.executable, "-c", script], env=environment(), check=True, timeout=600)
