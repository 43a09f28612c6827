"""Batteries in service: gaps, LFP's plateau, and the habits of sensors and chargers."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs
from pytest import approx

from firmware_bridge.sample import BmsReport
from firmware_bridge.simulator.events import ModuleAdded
from firmware_bridge.simulator.scenarios import SCENARIOS
from models.battery import describe_battery
from models.bundle import load_model
from models.capacity.estimator import CapacityEstimator
from models.units import DAY_S
from tests.models.capacity.bench import LFP, NMC, Bench
from tests.tools.accuracy.capacity_rig import Score, monitor, read, run_life, virtual
from tests.tools.accuracy.service import CASES, VEHICLES, vehicle_reports, worn_score


def is_honest(report, true_ah):
    return abs(report.capacity_ah - true_ah) <= 2 * report.capacity_sd_ah


@pytest.mark.parametrize(("name", "error"), [("bus-a", 0.15), ("bus-b", 0.15), ("car-a", 0.07)])
def test_vehicles_without_their_bms_charge_state(shared, name, error):
    reports = vehicle_reports(name)
    assert sum(bool(each.capacity_source) for each in reports) >= 5
    assert reports[-1].capacity_ah == approx(VEHICLES[name][1], rel=error)
    assert reports[-1].capacity_sd_ah <= 0.12 * reports[-1].capacity_ah


def test_worn_lfp_cells_cut_short(shared):
    score, cells = worn_score()
    assert len(score) >= 0.7 * cells
    assert score.coverage >= 0.85
    assert score.rmse_ah <= 0.1 * 2.5


def test_a_dead_band_condemns_no_battery(shared):
    health, starts = monitor(CASES["deadband-1A"], [read("../cases/telemetry/deadband-1A")])
    assert is_honest(health[-1], 98.8)
    assert starts == []


@pytest.mark.parametrize(("seed", "rated_ah", "band_a"), [(1, 50, 0.3), (2, 280, 2.0)])
def test_a_dead_band_is_learnt(seed, rated_ah, band_a):
    sensor = replace(SCENARIOS["small-solar"].sensor, dead_band_a=band_a)
    duty = replace(SCENARIOS["small-solar"].duty, daily_use=0.25)
    timed, life = run_life(
        "small-solar", seed, rated_ah=rated_ah, sensor=sensor, duty=duty, days=40
    )
    assert timed[-1][1].capacity_ah == approx(life.capacity_ah, rel=0.07)
    assert is_honest(timed[-1][1], life.capacity_ah)


@pytest.mark.parametrize("to_soc", [0.98, 0.96, 0.9])
def test_a_charger_turned_down_is_not_fade(to_soc):
    bench = Bench(step_s=120).cycle(4, amps=3)
    for _ in range(6):
        bench.discharge(amps=3).rest().charge(to_soc, amps=3)
    reports = bench.reports()
    assert reports[-1].capacity_ah == approx(10, rel=0.02)
    assert is_honest(reports[-1], 10)


def test_a_charger_that_always_goes_higher_sets_full():
    bench = Bench(step_s=120)
    bench.curve = np.append(bench.curve, [[1.1], [4.32]], axis=1)
    for _ in range(6):
        bench.charge(1.07, amps=1).rest(3600).discharge(0.2, amps=2).rest(3600)
    last = bench.reports()[-1]
    assert last.capacity_ah > 10.25
    assert is_honest(last, 10.7)


@pytest.mark.parametrize("flagged", [False, True])
def test_a_cut_off_that_comes_sooner_is_not_fade(flagged):
    bench = Bench(step_s=60).cycle(4, amps=3)
    for _ in range(6):
        bench.discharge(0.08, amps=3)
        bench.samples[-1] = structs.replace(bench.samples[-1], low_voltage_cutoff=flagged)
        bench.rest().charge()
    assert bench.reports()[-1].capacity_ah == approx(10, rel=0.025)


@pytest.mark.parametrize("step_s", [120, 300, 900, -300])
def test_a_clock_step_is_not_charge(step_s):
    bench = Bench(step_s=600).rest(3000)  # A slow pace that is still remembered.
    bench.step_s = 30
    bench.discharge().rest().charge().discharge(0.6).pulse(-10, 60).unseen(step_s)
    assert all(is_honest(each, 10) for each in bench.pulse(-10, 60).discharge().reports())


def parked_days(bench, days):
    for _ in range(days):
        for to_soc in (0.8, 0.6, 0.4, 0.2, 0.08):
            bench.discharge(to_soc, amps=2).rest().unseen(7200).rest()
        bench.charge(amps=2).unseen(20_000).rest()
    return bench


def test_the_count_goes_on_across_parked_gaps():
    last = parked_days(Bench(LFP, 9.0, step_s=120), 5).reports()[-1]
    assert last.capacity_ah == approx(9, rel=0.05)


def test_a_gap_that_hides_use_does_not_shrink_the_battery():
    bench = parked_days(Bench(LFP, step_s=120), 4)
    before_ah = bench.reports()[-1].capacity_ah
    bench.discharge(0.8, amps=2).rest().unseen(7200, soc=0.3).rest().discharge(0.08, amps=2)
    assert bench.charge(amps=2).reports()[-1].capacity_ah == approx(before_ah, rel=0.03)


def test_the_bms_implied_capacity_is_relayed_and_never_fused():
    bench = Bench(step_s=120).cycle(2, amps=2)
    plain = bench.reports()[-1]
    time_s, amps = np.array([(each.time_s, each.current_a) for each in bench.samples]).T
    socs = 100 + np.cumsum(np.diff(time_s, prepend=0) * amps) / 36 / 12.5
    bench.samples = [
        structs.replace(each, bms=BmsReport(soc_pct=float(round(soc))))
        for each, soc in zip(bench.samples, socs, strict=True)
    ]
    report = bench.reports()[-1]
    assert report.bms_implied_capacity_ah == approx(12.5, rel=0.02)
    assert report.capacity_ah == plain.capacity_ah


def test_the_lowest_cell_of_a_log_sets_empty():
    bench = Bench(describe_battery(10, chemistry="nmc", cells=3)).discharge()
    bench.samples = [
        structs.replace(each, voltage_v=max(each.voltage_v, 10.5), cell_min_v=each.voltage_v / 3)
        for each in bench.samples
    ]
    assert bench.reports()[-1].measured_ah == approx(10, rel=0.003)


def test_an_hourly_logger_is_counted_across():
    bench = Bench(step_s=3600).rest(10_000).pulse(-0.5, 36_000).pulse(0.5, 36_000)
    assert bench.reports()[-1].throughput_ah == approx(5, rel=0.06)


def test_a_battery_that_is_seldom_switched_on_still_reports():
    bench = Bench(step_s=600)
    for _ in range(10):
        bench.rest(3600).unseen(7 * DAY_S)
    assert len(bench.reports()) == 1


@pytest.mark.parametrize(
    ("use", "code", "words"),
    [
        (lambda b: b.rest(1.1 * DAY_S), "no_discharge", "hardly been used"),
        (lambda b: b.discharge(0.5, 1).unseen(10_800).discharge(0.38, 1), "gap", "gap of 3 h"),
        (lambda b: b.discharge(0.38, 1), "never_full", "not charged to full"),
    ],
)
def test_the_reason_names_what_was_wrong(use, code, words):
    reason = use(Bench(LFP, step_s=300, soc=0.56)).reports()[-1].reason
    assert reason.code == code
    assert words in reason.text


def test_the_reason_names_the_cold():
    bench = Bench(step_s=60).cycle(10)
    bench.temperature_c, bench.capacity_ah = -5.0, 5.0
    reason = bench.cycle().reports()[-1].reason
    assert (reason.code, "too cold, at -5 C" in reason.text) == ("conditions", True)


def test_a_capacity_well_above_the_rating_says_to_check_it():
    assert Bench(capacity_ah=13.3).cycle().reports()[-1].reason.code == "above_rated"
    assert Bench(capacity_ah=10.8).cycle().reports()[-1].reason is None


def test_health_factors():
    bench = Bench(step_s=30)
    bench.charge_gain = 1.02
    factors = bench.cycle(3).reports()[-1].observation.factors
    # From 4.0 V to 15 mV below the top, on a slope of 1.2 V a capacity.
    assert factors["top_charge_ah"] == approx(1.02 * 10 * 0.2 / 1.2, rel=0.03)
    assert factors["top_time_s"] == approx(1200, rel=0.03)
    assert factors["coulombic_efficiency_pct"] == approx(100 / 1.02, abs=0.2)
    assert 94 < factors["energy_efficiency_pct"] < 97


def test_untrusted_readings_count_cycles_and_teach_nothing():
    estimator = CapacityEstimator(NMC, load_model("generic"))
    reports = [estimator.update(each, trusted=False) for each in Bench().cycle(2).episodes()]
    assert [(each.cycle, each.capacity_ah) for each in reports if each] == [(1, None), (2, None)]


def test_the_top_half_of_lfp_shows_its_fade():
    ageing = replace(SCENARIOS["top-half"].ageing, calendar_loss=0.18)
    timed, life = run_life("top-half", ageing=ageing, days=150)
    (start_s, first), (end_s, last) = timed[20], timed[-1]
    true_fade = 1 - life.capacity_at(end_s) / life.capacity_at(start_s)
    assert true_fade > 0.06
    assert 1 - last.capacity_ah / first.capacity_ah == approx(true_fade, abs=0.02)
    assert last.capacity_sd_ah > 0.07 * last.capacity_ah
    assert is_honest(last, life.capacity_ah)


def test_a_first_deep_discharge_is_a_calibration_and_no_step():
    bench = Bench(LFP, 10.5, step_s=300)
    for low in (0.5,) * 8 + (0.05,) * 3:
        bench.discharge(low, amps=0.5).rest(7200).charge(amps=1).rest(DAY_S / 2)
    seen = [each.observation for each in bench.reports() if each.observation]
    assert np.prod([each.recalibrated for each in seen]) > 1.04
    assert seen[-1].shared_sd_ah < seen[1].shared_sd_ah / 2


def test_an_inverters_log_with_a_module_added():
    battery, life = virtual("inverter-log", days=200, events=(ModuleAdded(day=120),))
    health, starts = monitor(battery, life.blocks())
    assert [each.kind for each in starts] == ["capacity_step"]
    settled = [each for each in health if not 120 < (each.time - health[0].time) / DAY_S < 160]
    assert Score.of(settled, [life.capacity_at(each.time) for each in settled]).coverage >= 0.95
    assert health[-1].reason_code == "above_rated"
