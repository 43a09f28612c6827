import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from firmware_bridge.sample import Sample
from models.battery import describe_battery
from models.cycles.episode import AFTER_GAP
from models.cycles.tracker import Tracker
from models.errors import ModelError
from tests.models.capacity.bench import LFP, NMC, OHM, Bench


def endings(bench):
    return [each.ended for each in bench.episodes() if each.ended in ("empty", "discharge")]


def measured(bench):
    return [report.measured_ah for report in bench.reports() if report.measured_ah]


def test_a_discharge_is_published_on_the_sample_that_reaches_empty():
    samples = Bench().discharge(-0.008).rest().samples
    ((index, episode),) = Tracker(NMC).feed(samples)
    assert episode.ended == "empty"
    assert samples[index].voltage_v <= NMC.empty_v < samples[index - 1].voltage_v


def test_going_on_below_empty_adds_no_message_and_no_cycle():
    bench = Bench().discharge().rest().pulse(-2, 1800, volts=2.4).rest().charge().cycle()
    assert [report.cycle for report in bench.reports()] == [1, 2]


@pytest.mark.parametrize("step_s", [0.1, 1, 60, 300, 600])
def test_the_count_is_right_at_any_spacing(step_s):
    bench = Bench(step_s=step_s).discharge(0.5, 20).rest(2 * step_s).discharge(amps=15).rest(120)
    assert measured(bench) == [pytest.approx(10, rel=0.005)]


def test_a_slow_logger_that_writes_at_each_change_is_counted_by_the_old_current():
    rows = [(0, 4.19, 0), (600, 4.19, 0), (700, 4.19, -5)]
    rows += [(time_s, 4.1 - time_s / 7000, -5) for time_s in range(1200, 7900, 600)]
    bench = Bench()
    bench.samples = [Sample(*row) for row in [*rows, (7900, 2.69, -5)]]
    assert measured(bench) == [pytest.approx(10.0)]


def test_regenerative_pulses_and_rests_are_netted():
    bench = Bench(step_s=1)
    for to_soc in (0.8, 0.6, 0.4, 0.2):
        bench.discharge(to_soc).pulse(10, 30).rest(900)
    (report,) = bench.discharge().reports()
    assert (report.cycle, report.measured_ah) == (1, pytest.approx(10, rel=0.003))


@pytest.mark.parametrize("then_rests", [False, True])
@pytest.mark.parametrize("amps", [-10, -40])
def test_a_sag_or_a_stray_low_reading_is_not_empty(amps, then_rests):
    bench = Bench(step_s=1).discharge(0.6).pulse(-10, 60)
    bench.pulse(amps, 1 if amps == -10 else 20, volts=2.5)
    if then_rests:
        bench.rest()
    assert measured(bench.discharge()) == [pytest.approx(10, rel=0.003)]


@pytest.mark.parametrize("rests", [False, True])
@pytest.mark.parametrize(("volts", "ending"), [(2.715, "empty"), (2.75, "discharge")])
def test_a_discharge_that_ends_within_20_mv_is_empty(volts, ending, rests):
    bench = Bench().discharge(0.02).pulse(-10, 60).pulse(-10, 10, volts)
    assert endings(bench.rest() if rests else bench) == [ending]


def test_a_cut_off_by_the_bms_is_empty():
    bench = Bench().discharge(0.04)
    bench.samples[-1] = replace(bench.samples[-1], low_voltage_cutoff=True)
    assert measured(bench) == [pytest.approx(9.6)]


def test_the_weakest_cell_sets_empty():
    bench = Bench(describe_battery(10, chemistry="nmc", cells=3)).discharge()
    weak_v = [each.voltage_v / 3 for each in bench.samples]
    bench.samples = [
        replace(
            each,
            voltage_v=volts + 2 * max(volts, 3.6),
            cells_v=(max(volts, 3.6), volts, max(volts, 3.6)),
        )
        for each, volts in zip(bench.samples, weak_v, strict=True)
    ]
    assert measured(bench) == [pytest.approx(10, rel=0.003)]


def test_the_packs_resistance_comes_from_load_steps():
    (report,) = Bench(describe_battery(10, chemistry="nmc", cells=4)).cycle().reports()
    assert report.resistance_ohm == pytest.approx(4 * OHM, rel=0.02)


def test_a_charge_that_stops_short_is_not_full():
    bench = Bench().discharge().charge(0.9).discharge()
    assert [report.measured_ah is None for report in bench.reports()] == [False, True]


@pytest.mark.parametrize("seconds", [300, 7200, -900])
def test_no_count_crosses_a_gap_or_a_clock_step(seconds):
    bench = Bench().discharge(0.6).pulse(-10, 60).unseen(seconds, soc=0.5).discharge()
    assert endings(bench) == ["discharge", "empty"]
    assert measured(bench) == []


def test_a_hole_between_two_pauses_of_a_pulsed_load_is_a_gap():
    bench = Bench().discharge(0.6).rest(10).unseen(600, soc=0.5).rest(10).discharge()
    assert measured(bench) == []


def test_a_logger_that_slows_down_leaves_no_gap():
    bench = Bench().rest(10_000)
    bench.step_s = 300
    assert measured(bench.discharge().rest()) == [pytest.approx(10, rel=0.005)]


def test_a_marked_gap_breaks_the_count_whatever_the_times_say():
    samples, tracker = Bench().discharge().samples, Tracker(NMC)
    tracker.feed(samples[:150])
    tracker.mark_gap()
    assert [each.ended for _, each in tracker.feed(samples[150:])] == ["discharge", "empty"]


def test_bad_samples_are_counted_and_cost_nothing():
    bench = Bench().discharge()
    good = bench.samples[100]
    bench.samples[101:101] = [
        replace(good, voltage_v=0.0, current_a=-3000.0),
        replace(good, voltage_v=8.4),
        replace(good, current_a=math.nan),
        replace(good, time_s=math.inf),
        good,
        replace(good, time_s=2e9),
    ]
    tracker = Tracker(NMC)
    ((_, episode),) = tracker.feed(bench.samples)
    assert tracker.rejected == {
        "implausible_voltage": 2,
        "implausible_current": 1,
        "no_time": 1,
        "stray_time": 1,
    }
    assert not any(marks & AFTER_GAP for marks in episode.points.marks[1:])
    assert measured(bench) == [pytest.approx(10, rel=0.003)]


def test_the_state_stays_small_under_any_duty():
    bench, tracker, sizes = Bench(LFP, step_s=60, soc=0.5), Tracker(LFP), []
    for _ in range(400):
        bench.pulse(12, 60).pulse(12, 60).pulse(-12, 120)
    for sample in bench.samples:
        tracker.feed([sample])
        sizes.append(len(tracker.save()))
    assert max(sizes) < 14_000


def test_a_damaged_state_is_refused():
    with pytest.raises(ModelError, match="damaged"):
        Tracker(NMC, b"\x81\xa6time_s\xa1x")


LIFE = (
    Bench(step_s=120).cycle().discharge(0.5).unseen(5000).rest(30_000).unseen(-700).charge().cycle()
).samples


@given(st.lists(st.integers(0, len(LIFE)), max_size=8))
def test_splitting_and_resuming_change_nothing(cuts):
    found, saved = [], None
    for start, stop in pairwise([0, *sorted(cuts), len(LIFE)]):
        tracker = Tracker(NMC, saved)
        found += [(start + index, episode) for index, episode in tracker.feed(LIFE[start:stop])]
        saved = tracker.save()
    whole = Tracker(NMC)
    assert found == whole.feed(LIFE)
    assert saved == whole.save()
