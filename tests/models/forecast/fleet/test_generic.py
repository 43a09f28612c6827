"""The shipped model on batteries unlike any that it has seen."""

import numpy as np
import pytest

from models.battery import describe_battery
from models.bundle import SHIPPED, Model, load_model, shipped_models
from models.errors import ModelError
from models.forecast.fleet.forecaster import FleetKccpf
from models.observation import Observation
from models.training.cells import FadeCurve
from tests.models.forecast.fleet.made_up import BATTERY, prognosis


@pytest.fixture(scope="module")
def generic():
    return load_model("generic")


def steady(life, every=5, noise=0.002, before=0, seed=0):
    cycles = np.arange(1.0, min(life, 12_000), every)
    levels = 1 - 0.2 * (cycles + before) / life
    levels += np.random.default_rng(seed).normal(0, noise, cycles.size)
    return FadeCurve("bank", BATTERY, cycles, 2 * levels)


@pytest.mark.parametrize(("life", "cycle"), [(6000, 1200), (6000, 3000), (28_000, 9000)])
def test_a_slow_bank_is_not_condemned(generic, life, cycle):
    said = prognosis(steady(life), generic, cycle)
    assert (said.status, said.rul_basis) == ("ok", "own_trend")
    assert said.rul_cycles == pytest.approx(life - cycle, abs=0.35 * life)
    assert said.rul_low_cycles < life - cycle < said.rul_high_cycles


@pytest.mark.parametrize("seed", range(5))
def test_rough_monthly_estimates_leave_the_truth_inside_the_interval(generic, seed):
    bank = steady(6000, every=25, noise=0.03, seed=seed)
    said = prognosis(bank, generic, 900, sd_ah=0.06)
    assert said.rul_cycles > 900
    assert said.rul_low_cycles < 5100 < (said.rul_high_cycles or np.inf)


def test_a_roughly_measured_lfp_bank_is_expected_to_last(generic):
    bank = steady(6000, every=3, noise=0.02)
    lfp, nmc = (
        prognosis(bank, generic, 100, describe_battery(2.0, chemistry=chemistry), sd_ah=0.08)
        for chemistry in ("lfp", "nmc")
    )
    assert lfp.rul_basis == "fleet_prior"
    assert lfp.rul_cycles > max(2000, 1.5 * nmc.rul_cycles)


def test_until_fade_shows_the_forecast_rests_on_the_rated_life(generic):
    for rated_cycles in (800, 8000):
        battery = describe_battery(2.0, rated_cycles=rated_cycles)
        said = prognosis(steady(8000, every=1), generic, 20, battery)
        assert said.rul_basis == "fleet_prior"
        assert 0.6 < said.rul_cycles / rated_cycles < 1.6


def test_the_batterys_own_fade_overrules_its_rating(generic):
    said = prognosis(steady(400, every=1), generic, 250, describe_battery(2.0, rated_cycles=6000))
    assert said.rul_cycles == pytest.approx(150, rel=0.35)


def test_cycles_before_the_record_count(generic):
    used = steady(6000, every=1, before=3000)
    told = prognosis(used, generic, 60, describe_battery(2.0, initial_cycles=3000))
    assert told.rul_low_cycles < 2940 < told.rul_high_cycles
    assert told.rul_low_cycles > 2 * prognosis(used, generic, 60).rul_low_cycles


def test_no_fade_at_all_is_beyond_the_horizon(generic):
    said = prognosis(steady(1e9), generic, 6000)
    assert (said.status, said.rul_cycles) == ("beyond_horizon", None)


@pytest.mark.parametrize("level", [0.6, 0.7, 0.8, 0.9])
def test_any_end_of_life(generic, level):
    cycles = np.arange(1.0, 2000)
    cell = FadeCurve("cell", BATTERY, cycles, 2 * (1 - 2e-4 * cycles))
    life = (1 - level) / 2e-4
    said = prognosis(cell, generic, 0.6 * life, describe_battery(2.0, eol_ah=2 * level))
    assert said.rul_cycles == pytest.approx(0.4 * life, abs=0.1 * life)


@pytest.mark.parametrize("name", shipped_models())
def test_a_shipped_model_is_small_and_has_a_card(name):
    assert sum(path.stat().st_size for path in (SHIPPED / name).iterdir()) < 2e6
    assert "Credit" in (SHIPPED / name / "README.md").read_text()


def test_a_model_without_the_part_is_refused():
    with pytest.raises(ModelError, match="nothing for kccpf-fleet"):
        FleetKccpf(BATTERY, Model("bare", {}), 0)


def test_regeneration_widens_the_interval(generic):
    plain, rested = FleetKccpf(BATTERY, generic, 0), FleetKccpf(BATTERY, generic, 0)
    for cycle in range(1, 101):
        # Binary fractions subtract exactly, so both filters see the very same levels.
        clear_ah, regained_ah = 2 - cycle / 512, 1 / 32 if cycle % 20 < 5 else 0.0
        plain.update(Observation(cycle, clear_ah), 0.0)
        rested.update(Observation(cycle, clear_ah + regained_ah), regained_ah)
    assert rested.forecast().median == plain.forecast().median
    assert rested.forecast().high > 1.2 * plain.forecast().high
