"""The shipped model on made-up batteries in service, whose lives are known exactly."""

from collections import Counter
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from edge.pipeline.offline import replay_logs
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.logs.options import AS_WRITTEN
from models.battery import describe_battery
from models.bundle import load_model
from models.conditions import OperatingConditions
from models.forecast.predictor import RulPredictor
from models.observation import ForecastInput, Observation
from models.state import pack_state, unpack_state

YEAR = 365.25
generic = cache(lambda: load_model("generic"))


class Run(NamedTuple):
    predictor: RulPredictor
    prognoses: list
    alarms: list

    @property
    def last(self):
        return self.prognoses[-1]

    def holds(self, days_left):
        return self.last.rul_low_days < days_left < self.last.rul_high_days


def steps_of(days, cycles, levels, sd=0.015, celsius=None):
    """A level of NaN is a message without an estimate."""
    celsius = np.broadcast_to(np.array(celsius), days.shape).tolist()
    rows = zip(days.tolist(), cycles.tolist(), levels.tolist(), celsius, strict=True)
    for day, cycle, level, temperature_c in rows:
        seen = Observation(cycle, 100 * level, 100 * sd, 86_400 * day) if level == level else None
        yield ForecastInput(86_400 * day, cycle, seen, OperatingConditions(temperature_c), day)


def follow(steps, rated_ah=100.0, chemistry="lfp", **settings):
    battery = describe_battery(rated_ah, chemistry=chemistry, **{"eol_ah": 80.0} | settings)
    run = Run(RulPredictor(battery, generic(), "kccpf-fleet", 0), [], [])
    for step in steps:
        run.alarms.extend(found.kind for found in run.predictor.update(step) if found.active)
        run.prognoses.append(run.predictor.prognosis())
    return run


def fade(days, life_years, exponent=0.6):
    return 1 - 0.2 * (days / (life_years * YEAR)) ** exponent


def field_errors(days, sd, seed):
    """Half of the variance is shared over a few months, and some of that is the season's."""
    rng = np.random.default_rng(seed)
    turns = np.arange(0, days[-1] + 180, 90)
    shared = np.interp(days, turns, rng.normal(0, 0.7, turns.size))
    season = 0.6 * np.sin(2 * np.pi * (days / YEAR + rng.random()))
    return sd * (0.7 * rng.normal(size=days.size) + shared + season)


def home_bank(years=5, life_years=12, celsius=25.0):
    days = np.arange(30.0, years * YEAR, 30)
    levels = fade(days, life_years) + np.random.default_rng(0).normal(0, 0.015, days.size)
    return list(steps_of(days, 0.6 * days, levels, celsius=celsius))


def test_days_and_cycles_come_from_the_same_particles():
    run = follow(home_bank())
    assert run.last.rul_days == pytest.approx(7 * YEAR, abs=0.15 * 12 * YEAR)
    assert run.holds(7 * YEAR)
    assert run.last.rul_cycles == pytest.approx(0.6 * run.last.rul_days, rel=0.1)
    assert 15 < run.last.calendar_share_pct < 85
    assert (run.last.status, run.last.reason, run.alarms) == ("ok", None, [])


def test_a_standby_bank_keeps_its_date_through_a_busy_season():
    days = np.unique(np.r_[np.arange(0, 1500.0, 90), np.arange(900.0, 990)])
    cycles = np.arange(days.size) * 0.8
    levels = fade(days, 7, 0.5) + np.random.default_rng(0).normal(0, 0.004, days.size)
    run = follow(steps_of(days, cycles, levels, sd=0.005))
    for day, said in list(zip(days, run.prognoses, strict=True))[5:]:
        assert said.rul_low_days < 7 * YEAR - day < said.rul_high_days
        assert day + said.rul_days == pytest.approx(7 * YEAR, rel=0.35)
    assert run.last.calendar_share_pct > 90
    assert run.alarms == []


def test_a_battery_that_is_first_seen_at_five_years_gets_a_date():
    days = np.arange(5 * YEAR, 5.5 * YEAR, 14)
    levels = fade(days, 12) + field_errors(days, 0.01, 0)
    run = follow(steps_of(days, 0.6 * (days - days[0]), levels), installed=date(2020, 1, 1))
    assert run.holds(6.5 * YEAR)
    assert run.last.rul_days == pytest.approx(6.5 * YEAR, rel=0.5)


def test_a_battery_that_is_never_measured_gets_the_priors_date_and_says_so():
    days = np.arange(0, 400.0, 10)
    run = follow(steps_of(days, 0 * days, days * np.nan))
    assert run.prognoses[3].rul_days is None
    assert (run.last.status, run.last.rul_basis) == ("learning", "fleet_prior")
    assert run.last.reason.code == "no_estimate"
    assert 8 < run.last.rul_days / YEAR < 35


def test_until_fade_shows_heat_and_chemistry_set_the_date():
    def years(chemistry, celsius):
        return follow(home_bank(0.4, celsius=celsius), chemistry=chemistry).last.rul_days / YEAR

    assert 25 > years("lfp", 20.0) > 1.3 * years("lfp", 35.0)
    assert years("lfp", 20.0) > 1.3 * years("nmc", 20.0) > 5


def test_a_slightly_higher_rating_changes_the_date_only_slightly():
    lives = [follow(home_bank(3), rated_ah).last.rul_days for rated_ah in (98, 100, 103.6)]
    assert max(lives) < 1.5 * min(lives)


@pytest.mark.parametrize("seed", range(8))
def test_a_rough_solar_bank_with_an_added_module_has_one_alarm_and_a_steady_date(seed):
    days = np.cumsum(np.random.default_rng(seed).uniform(5, 50, 60))
    days = days[days < 1150]
    levels = 0.95 * fade(days, 16) * (1 + field_errors(days, 0.04, seed))
    run = follow(steps_of(days, 0.45 * days, levels * np.where(days > 500, 1.5, 1), sd=0.05))
    assert run.alarms == ["capacity_step"]
    last_year = [(day, said) for day, said in zip(days, run.prognoses, strict=True) if day > 785]
    assert np.ptp([day + said.rul_days for day, said in last_year]) < 5 * YEAR
    assert all(said.rul_high_days < 12 * said.rul_low_days for _, said in last_year)


def test_a_run_of_low_weekly_estimates_is_no_knee():
    days, held = np.arange(7.0, 3 * YEAR, 7), []
    for seed in range(6):
        levels = fade(days, 10) + field_errors(days, 0.02, seed)
        run = follow(steps_of(days, 0.4 * days, levels, sd=0.02), chemistry="nmc")
        assert run.alarms == []
        for left, said in zip(10 * YEAR - days, run.prognoses, strict=True):
            held.append(said.rul_low_days < left < said.rul_high_days)
    assert np.mean(held) > 0.9


def test_the_last_months_pass_slowly_when_winter_is_coming():
    days = np.arange(10.0, 3.5 * YEAR, 10)

    def days_left(phase):
        summer = np.sin(2 * np.pi * (days - days[-1]) / YEAR + phase) > 0
        cycles = np.cumsum(np.where(summer, 14.0, 0.5))
        levels = 1 - 0.19 * cycles / cycles[-1]
        return follow(
            steps_of(days, cycles, levels, 0.002, np.where(summer, 32.0, 16.0))
        ).last.rul_days

    assert days_left(np.pi - 0.01) > days_left(-0.01) + 90


def test_what_ifs_and_future_capacity_agree_with_the_forecast():
    run = follow(home_bank(celsius=32.0))
    outlook, left = run.predictor.outlook(), run.last.rul_days
    assert outlook.conditions.temperature_c == pytest.approx(32)
    assert outlook.days_gained() == pytest.approx((0, 0, 0), abs=1e-6)
    cooler = outlook.days_gained(temperature_change_c=-8)
    assert 0 < cooler.low < 0.35 * left < cooler.high
    assert (
        outlook.days_gained(soc_change_pct=20).high < 0 < outlook.days_gained(depth_factor=0.7).low
    )
    assert outlook.chance_below(80, days=left) == pytest.approx(0.5, abs=0.06)
    assert outlook.chance_below(80, cycles=run.last.rul_cycles) == pytest.approx(0.5, abs=0.08)
    assert outlook.chance_below(80) < 0.01 < 0.99 < outlook.chance_below(95)
    assert outlook.capacity_after(left).median == pytest.approx(80, abs=0.4)


def test_a_restart_before_every_message_changes_nothing():
    steps = home_bank(1.5)
    whole, saved = follow(steps), None
    for step, expected in zip(steps, whole.prognoses, strict=True):
        predictor = follow([]).predictor
        if saved:
            predictor.restore(unpack_state(saved))
        predictor.update(step)
        assert predictor.prognosis() == expected
        saved = pack_state(predictor.save())
    assert predictor.outlook().capacity_after(99) == whole.predictor.outlook().capacity_after(99)


def test_the_storage_case_holds_its_truth(shared):
    battery = describe_battery(20.0, chemistry="nmc", cells=7)
    log = shared / "cases" / "telemetry" / "storage-240d.csv.gz"
    *_, last = replay_logs([log], MonitorSettings(battery=battery), AS_WRITTEN, Counter())
    assert last.rul_low_cycles < 2900 < last.rul_high_cycles
    assert last.rul_days > 5 * YEAR
