import math
from itertools import pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from firmware_bridge.sample import Sample
from models.battery import describe_battery
from models.bundle import Model, load_model
from models.capacity.estimator import CapacityEstimator
from models.state import pack_state, unpack_state
from models.units import DAY_S
from tests.models.capacity.bench import LFP, NMC, Bench


def estimates(bench):
    return [report for report in bench.reports() if report.capacity_source]


def trend(bench):
    return [report.observation and report.observation.capacity_ah for report in bench.reports()]


def swing(bench, times, low=0.12, high=0.9, amps=2.0):
    for _ in range(times):
        bench.discharge(low, amps).rest(5400).charge(high, amps).rest(5400)
    return bench


def test_full_discharges_are_counted_and_followed_at_once():
    bench = Bench().cycle(2)
    bench.capacity_ah = 10.15
    reports = bench.cycle().reports()
    assert [report.cycle for report in reports] == [1, 2, 3]
    assert {report.capacity_source for report in reports} == {"counted"}
    assert [each.capacity_ah for each in reports] == approx([10, 10, 10.15], abs=0.03)
    assert reports[-1].narx_capacity_ah == approx(10.15, rel=0.01)
    assert reports[-1].throughput_ah == approx(30.15, rel=0.01)


def test_a_partial_discharge_adds_its_share_of_a_cycle():
    assert Bench().cycle().discharge(0.4).charge().reports()[-1].cycle == approx(1.6, abs=0.01)


@pytest.mark.parametrize("rated_ah", [8, 13])
def test_rested_voltages_give_the_capacity_whatever_it_is_rated(rated_ah):
    bench = Bench(describe_battery(rated_ah, chemistry="nmc"), step_s=120, soc=0.9).rest(5400)
    last = estimates(swing(bench, 3))[-1]
    assert last.capacity_source == "voltage"
    assert last.capacity_ah == approx(10, rel=0.04)


def test_a_discharge_that_a_gap_cuts_off_is_still_evidence():
    (report,) = Bench(step_s=60).discharge(0.3, 2).unseen(DAY_S).rest().reports()
    assert report.measured_ah is None
    assert abs(report.capacity_ah - 10) < 2 * report.capacity_sd_ah < 2


@pytest.mark.parametrize("battery", [NMC, LFP])
def test_a_charge_is_evidence_even_at_the_end_of_a_log(battery):
    (report,) = Bench(battery, step_s=60, soc=0.03).rest().charge(amps=1).reports()
    assert report.capacity_ah == approx(10, rel=0.05)


def test_the_charge_after_a_count_adds_no_message():
    assert [each.capacity_source for each in Bench().cycle(2).reports()] == ["counted"] * 2


def test_an_idle_battery_reports_daily_and_its_charge_on_the_first_day():
    reports = Bench(step_s=600, soc=0.1).rest(7200).charge(0.9, 2).rest(9.2 * DAY_S).reports()
    assert [each.capacity_source for each in reports] == ["voltage"] + [None] * 8
    assert reports[-1].capacity_ah == reports[-2].capacity_ah == approx(10, rel=0.06)


def test_the_flat_middle_of_lfp_gives_no_figure_and_says_what_would():
    pack = describe_battery(10, chemistry="lfp", cells=16)
    reports = swing(Bench(pack, step_s=300, soc=0.58), 20, low=0.38, high=0.58).reports()
    assert reports
    assert {each.capacity_ah for each in reports} == {None}
    assert "from full to below 51.1 V" in reports[-1].reason.text


@pytest.mark.parametrize("offset_a", [-0.05, 0.05])
def test_a_current_offset_is_learnt_and_taken_out(offset_a):
    bench = Bench(step_s=300)
    bench.offset_a = offset_a
    for day in range(12):
        bench.discharge(0.5, 1).rest(day % 4 * 30_000).charge(amps=2)
    last = bench.discharge(amps=0.2).reports()[-1]
    assert abs(last.measured_ah - 10) > 2
    assert last.capacity_ah == approx(10, abs=min(2 * last.capacity_sd_ah, 0.4))


@pytest.mark.parametrize("error_v", [-0.02, 0.02])
def test_lfps_plateau_shows_the_voltmeters_error(error_v):
    def last_ah(error_v):
        bench = Bench(LFP, step_s=300)
        bench.error_v = error_v
        return estimates(swing(bench, 12, low=0.15, high=1.0, amps=0.5))[-1].capacity_ah

    assert last_ah(error_v) == approx(last_ah(0), rel=0.025)


def test_full_discharges_calibrate_a_curve_that_does_not_fit():
    def error_after(full_discharges):
        bench = Bench(step_s=300)
        bench.curve[1] += 0.04 * np.sin(2 * np.pi * bench.curve[0]) * (bench.curve[0] > 0.05)
        for _ in range(full_discharges):
            bench.cycle(amps=1)
        return abs(swing(bench, 10, low=0.1, high=0.9, amps=1).reports()[-1].capacity_ah - 10)

    assert error_after(8) < error_after(0) / 2


def test_winter_is_not_fade():
    bench = Bench(step_s=60).cycle(12)
    bench.temperature_c, bench.capacity_ah = 2.0, 8.8
    bench.cycle(35)
    bench.temperature_c, bench.capacity_ah = 25.0, 10.0
    reports = bench.cycle(3).reports()
    assert reports[30].measured_ah == approx(8.8, rel=0.01)
    assert all(each == approx(10, rel=0.02) for each in trend(bench) if each)
    assert all(each.capacity_ah > 9.5 for each in reports)
    assert reports[-1].observation


def test_a_change_of_load_is_corrected_for():
    bench = Bench(step_s=60).cycle(10)
    for _ in range(4):
        bench.capacity_ah = 10.4
        bench.cycle(amps=4)
        bench.capacity_ah = 10.0
        bench.cycle()
    assert trend(bench)[-2] == approx(10, rel=0.01)


def test_a_bad_contact_is_not_fade_but_a_lost_module_is():
    bench = Bench(step_s=60).cycle(3)
    for _ in range(4):
        bench.discharge(0.6).pulse(-10, 240, volts=2.6).rest().charge()
    bench.capacity_ah = 5.0
    assert trend(bench.cycle(3))[3:] == [None] * 5 + [approx(5, rel=0.02)] * 2


def test_a_model_without_the_chemistry_says_so_and_counts():
    (report,) = Bench().cycle().reports(Model("bare", {}))
    assert (report.capacity_ah, report.narx_capacity_ah) == (approx(10, rel=0.003), None)
    assert "bare has no network for nmc" in report.reason.text


def resumed(estimator, battery):
    fresh = CapacityEstimator(battery, load_model("generic"))
    fresh.restore(unpack_state(pack_state(estimator.save())))
    return fresh


def test_resuming_at_every_episode_changes_nothing():
    bench = swing(Bench(step_s=120).cycle(2).unseen(9000), 4).rest(DAY_S).charge().cycle()
    estimator, reports = CapacityEstimator(NMC, load_model("generic")), []
    for episode in bench.episodes():
        reports.append(estimator.update(episode))
        estimator = resumed(estimator, NMC)
    assert [each for each in reports if each] == bench.reports()


@pytest.mark.parametrize(
    ("change", "kept"), [({"rated_ah": 12.0}, True), ({"empty_v": 3.0}, False)]
)
def test_changed_settings_keep_what_still_holds(change, kept):
    estimator = CapacityEstimator(NMC, load_model("generic"))
    first, *later = Bench(step_s=120).discharge().rest(1.1 * DAY_S).episodes()
    estimator.update(first)
    estimator = resumed(estimator, msgspec.structs.replace(NMC, **change))
    (daily,) = filter(None, map(estimator.update, later))
    assert daily.cycle == 1
    assert (daily.capacity_ah is not None) == kept


STRETCH = st.tuples(
    st.sampled_from([-500, 0, 0.1, 30, 600, 900, 1e5]),
    st.floats(2, 4.5),
    st.floats(2, 4.5),
    st.sampled_from([-100, -10, -0.09, 0, 0.09, 0.5, 10]),
    st.sampled_from([None, -39.0, 0.0, 25.0]),
    st.integers(1, 40),
)


@given(st.sampled_from([NMC, LFP]), st.lists(STRETCH, max_size=25))
def test_any_readings_give_finite_figures_and_a_cycle_that_never_falls(battery, stretches):
    bench = Bench(battery)
    for step_s, from_v, to_v, amps, temperature_c, length in stretches:
        for n in range(length):
            bench.time_s += step_s
            volts = from_v + (to_v - from_v) * n / length
            bench.samples.append(Sample(bench.time_s, volts, amps, temperature_c))
    reports = bench.reports()
    figures = [value for report in reports for value in msgspec.structs.astuple(report)]
    assert all(0 <= each < math.inf for each in figures if isinstance(each, float))
    assert all(type(each) is float for each in figures if isinstance(each, float))
    assert all(a.cycle <= b.cycle for a, b in pairwise(reports))


@pytest.mark.parametrize(("pause_s", "charge_a"), [(600, 5.0), (0, 5.0), (0, 10.0), (0, 30.0)])
def test_a_discharge_that_stops_just_short_of_empty_is_counted_to_its_end(pause_s, charge_a):
    """It is known to have ended only a minute later, and that minute is no part of it."""
    bench = Bench()
    for _ in range(3):
        bench.discharge(0.0006)
        assert 2.7 < bench.samples[-2].voltage_v < 2.72
        (bench.rest(pause_s) if pause_s else bench).charge(amps=charge_a)
    reports = bench.reports()
    assert [report.cycle for report in reports] == [1, 2, 3]
    assert [report.measured_ah for report in reports] == approx([9.994] * 3, abs=0.01)
    assert [report.narx_capacity_ah for report in reports] == approx([9.994] * 3, abs=0.05)
