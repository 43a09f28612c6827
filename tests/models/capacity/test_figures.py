"""Small versions of `python -m tests.tools.accuracy.capacity`, which guard its figures."""

from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np
import pytest

from firmware_bridge.simulator.virtual_battery import ModuleAdded
from models.battery import describe_battery
from models.bundle import load_model
from tests.models.capacity.bench import NMC, Bench
from tests.tools.accuracy.capacity import (
    DRIVES,
    curve_score,
    narx_errors,
    oxford_at_check_ups,
    partial_charges,
    partial_discharges,
    window_errors,
)
from tests.tools.accuracy.capacity_rig import (
    Score,
    cell,
    estimate,
    monitor,
    read,
    run_life,
    trained_on,
    virtual,
)


def test_narx_meets_gaos_figures(shared):
    sister = cell("B0005")
    early = replace(sister.study, cycles=sister.study.cycles[:84])
    assert narx_errors(early, sister, 84)["NARX"] <= 0.0054
    unseen = cell("B0006", 40)
    assert narx_errors(sister.study, unseen)["NARX"] <= 0.0226
    assert unseen.study.curve.cycles.tolist() == list(range(1, 41))
    assert unseen.study.curve.capacity_ah == pytest.approx(unseen.truth["capacity_ah"], abs=0.01)


@cache
def sisters_model():
    return trained_on(cell("CS2_35", 400))


def test_half_discharges_of_an_unseen_cell(shared):
    scored = cell("CS2_37", 150)
    score = partial_discharges(scored, sisters_model(), 0, 0.5)
    assert len(score) >= 0.9 * scored.scored.sum()
    assert score.rmse_ah <= 0.025 * 1.1
    assert score.coverage >= 0.9


def test_partial_charges_of_an_unseen_cell(shared):
    scored = cell("CS2_37", 150)
    score = partial_charges(scored, sisters_model(), 0.1, 0.5)
    assert len(score) >= 0.9 * scored.scored.sum()
    assert score.rmse_ah <= 0.035 * 1.1
    assert score.coverage >= 0.9


@pytest.mark.parametrize("duty", ["solar", "boat"])
def test_a_network_taught_in_the_laboratory_does_not_overrule_a_slow_banks_voltages(duty):
    battery, life = virtual(duty, 1, chemistry="lco", cells=14, days=45)
    timed = estimate(battery, load_model("generic"), list(chain(*life.blocks())))
    score = Score.of([report for _, report in timed], [life.capacity_at(t) for t, _ in timed])
    assert score.worst < 0.15


def test_oxford_which_is_never_full_or_empty(shared):
    samples = read("telemetry/oxford/BMP1")
    right, wrong = (
        oxford_at_check_ups(
            estimate(describe_battery(ah, chemistry="nmc"), load_model("generic"), samples)
        )
        for ah in (16, 19)
    )
    assert np.abs(right).max() <= 0.03
    assert abs(wrong[-1] - right[-1]) <= 0.03


@pytest.mark.parametrize(("name", "battery", "listed_ah"), DRIVES)
def test_drives_are_counted_with_no_false_empty(shared, name, battery, listed_ah):
    ((_, report),) = estimate(battery, load_model("generic"), read(f"curves/{name}"))
    assert report.capacity_source == "counted"
    assert report.capacity_ah == pytest.approx(listed_ah, rel=0.01)


def test_simulated_networks_allow_for_a_real_cell(shared):
    score = curve_score("nmc-1c", "nmc-drive")
    assert len(score) >= 10
    assert score.coverage >= 0.9


def test_cold_and_aborted_discharges_stay_out_of_the_trend(shared):
    cold = cell("B0042")
    times_s, reports = zip(
        *estimate(cold.battery, load_model("generic"), cold.samples()), strict=True
    )
    by_cycle = dict(zip((cold.rows_at(times_s) + 1).tolist(), reports, strict=True))
    assert [n for n in range(1, 88) if by_cycle[n].observation] == [*range(1, 6), *range(7, 42)]
    assert by_cycle[60].measured_ah < 0.15 < 1.5 < by_cycle[60].capacity_ah


def simulated_score(name, after_days=0, **changes):
    timed, life = run_life(name, **changes)
    timed = [each for each in timed if each[0] >= timed[0][0] + after_days * 86400]
    return Score.of([report for _, report in timed], [life.capacity_at(t) for t, _ in timed])


def test_a_solar_bank_with_an_offset_follows_an_added_module():
    score = simulated_score("solar", after_days=180, days=270, events=(ModuleAdded(day=90),))
    assert len(score) >= 3
    assert score.worst <= 0.05


@pytest.mark.parametrize("name", ["home", "home-gain", "home-loss"])
def test_a_home_battery_with_gaps_and_a_lopsided_sensor(name):
    score = simulated_score(name, days=365)
    assert len(score) >= 10
    assert score.coverage >= 0.9
    assert score.median_sd <= 0.1


def test_a_year_of_seasons_is_neither_fade_nor_regeneration():
    bench, rng = Bench(step_s=300), np.random.default_rng(0)
    for day in range(365):
        bench.temperature_c = rng.normal(18 + 12 * np.cos(day / 365 * 2 * np.pi), 2)
        bench.capacity_ah = 10 - 0.06 * max(25 - bench.temperature_c, 0)
        bench.discharge(amps=3).rest().charge().unseen(60_000).rest()
    health, starts = monitor(NMC, [bench.samples])
    assert min(each.measured_ah or 10 for each in health) < 8.8
    assert [each.capacity_ah for each in health] == pytest.approx([10] * len(health), rel=0.04)
    assert starts == []


def test_the_network_reads_more_from_a_partial_discharge_than_a_straight_line(shared):
    """The line is the least-squares fit of capacity to the window's own inputs."""
    taught, scored = cell("CS2_35", 400), cell("CS2_37", 400)
    network, line = window_errors(taught, scored, sisters_model())
    assert network <= 0.015 < line
