"""The monitor with the real analysis, on a simulated cell."""

import random
from dataclasses import replace
from datetime import date

import msgspec
import pytest

from edge.pipeline import analysis_queue
from edge.pipeline.analysis import Analyst
from edge.pipeline.analysis_queue import AnalysisError
from edge.pipeline.messages import Alarm, Health, Origin
from edge.pipeline.monitor import Monitor
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.sample import BmsReport
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from models.battery import describe_battery
from models.capacity.estimator import CapacityEstimator
from models.forecast.predictor import RulPredictor

SETTINGS = MonitorSettings(battery=describe_battery(2, chemistry="lco"))
ORIGIN = Origin(gateway="shed", battery="cell")


@pytest.fixture(scope="module")
def samples():
    return list(VirtualBattery(replace(SCENARIOS["cell"], until_share=0.93)).samples())


@pytest.fixture(scope="module")
def unbroken(samples):
    entries = new_monitor().feed(samples)
    assert len(healths(entries)) > 30
    assert any(isinstance(entry.message, Alarm) for entry in entries)
    return entries


def new_monitor(settings=SETTINGS, analyse=None, **options):
    return Monitor(settings, ORIGIN, analyse or Analyst().analyse, **options)


def healths(entries):
    return [entry.message for entry in entries if isinstance(entry.message, Health)]


def history_in(entries):
    return [entry.forecast_input for entry in entries if entry.forecast_input]


def without_ids(messages):
    return [msgspec.structs.replace(message, id="") for message in messages]


def test_sample_by_sample_gives_the_messages_of_one_block(samples, unbroken):
    monitor = new_monitor()
    assert [entry for sample in samples for entry in monitor.feed([sample])] == unbroken


def test_restarts_at_random_samples_change_nothing(samples, unbroken):
    cuts = sorted(random.Random(0).sample(range(1, len(samples)), 25))
    entries, saved = [], None
    for start, end in zip([0, *cuts], [*cuts, len(samples)], strict=True):
        monitor = new_monitor(saved=saved)
        entries += monitor.feed(samples[start:end])
        saved = monitor.save()
    assert entries == unbroken


def test_episodes_wait_through_a_dead_worker_and_a_restart(samples, unbroken):
    def dead(_job):
        raise OSError("the worker died")

    failures = []
    monitor = new_monitor(analyse=dead, on_failure=failures.append)
    assert monitor.feed(samples) == []
    assert monitor.waiting >= len(healths(unbroken))
    assert failures

    monitor = new_monitor(saved=monitor.save())
    assert monitor.feed([]) == unbroken
    assert monitor.waiting == 0


def test_waiting_episodes_are_bounded_and_the_loss_is_counted(samples, monkeypatch):
    monkeypatch.setattr(analysis_queue, "MAX_WAITING_EPISODES", 5)
    monitor = new_monitor(analyse=lambda _job: 1 / 0, on_failure=lambda _error: None)
    monitor.feed(samples)
    assert monitor.waiting == 5
    assert monitor.rejected["episode that waited too long for its analysis"] > 25


@pytest.mark.parametrize(
    "change",
    [
        {"method": "ukf"},
        {"seed": 5},
        {"battery": describe_battery(2, chemistry="lco", installed=date(2015, 1, 1))},
        {"battery": describe_battery(2, chemistry="lco", eol_ah=1.4)},
    ],
)
def test_a_changed_setting_rebuilds_the_forecast_from_the_history(samples, unbroken, change):
    changed = msgspec.structs.replace(SETTINGS, **change)
    half = len(samples) // 2
    monitor = new_monitor()
    before = monitor.feed(samples[:half])
    monitor = new_monitor(changed, saved=monitor.save(), history=lambda: history_in(before))
    after = without_ids(healths(monitor.feed(samples[half:])))

    assert after == without_ids(healths(new_monitor(changed).feed(samples)))[-len(after) :]
    assert after != without_ids(healths(unbroken))[-len(after) :]


def failing_once(method, at_call):
    calls = []

    def wrapper(*args, **options):
        calls.append(None)
        if len(calls) == at_call:
            raise ZeroDivisionError("a bug")
        return method(*args, **options)

    return wrapper


def test_a_failed_forecast_keeps_the_capacity_and_is_rebuilt(samples, unbroken, monkeypatch):
    monkeypatch.setattr(RulPredictor, "observe", failing_once(RulPredictor.observe, at_call=10))
    entries, failures = [], []
    monitor = new_monitor(history=lambda: history_in(entries), on_failure=failures.append)
    for sample in samples:
        entries += monitor.feed([sample])

    ours, expected = without_ids(healths(entries)), without_ids(healths(unbroken))
    ((broken, whole),) = [(a, b) for a, b in zip(ours, expected, strict=True) if a != b]
    assert (broken.capacity_ah, broken.rul_cycles) == (whole.capacity_ah, None)
    assert "rebuilt" in broken.reason
    assert [type(failure) for failure in failures] == [AnalysisError]


def test_an_episode_that_breaks_the_estimator_does_not_block_the_next(
    samples, unbroken, monkeypatch
):
    monkeypatch.setattr(CapacityEstimator, "update", failing_once(CapacityEstimator.update, 10))
    monitor = new_monitor(on_failure=lambda _error: None)
    last = healths(monitor.feed(samples))[-1]
    assert last.capacity_ah == pytest.approx(healths(unbroken)[-1].capacity_ah, rel=0.005)
    assert monitor.rejected["episode on which the analysis failed"] == 1


def test_elapsed_seconds_give_a_date_only_with_the_clocks_offset(samples):
    start_s = samples[0].time_s
    elapsed = [msgspec.structs.replace(s, time_s=s.time_s - start_s) for s in samples]
    undated = healths(new_monitor().feed(elapsed))[-1]
    monitor = new_monitor()
    monitor.clock_offset_s = start_s
    dated = healths(monitor.feed(elapsed))[-1]

    assert undated.rul_days > 0
    assert undated.eol_date is None
    assert dated.time == pytest.approx(undated.time + start_s, abs=1e-3)
    days = (date.fromisoformat(dated.eol_date) - date.fromtimestamp(dated.time)).days
    assert days == pytest.approx(dated.rul_days, abs=2)


def test_the_bms_figures_are_relayed_and_never_used(samples, unbroken):
    report = BmsReport(soc_pct=50, capacity_ah=9.0, cycles=7, faults=())
    ours = healths(new_monitor().feed([msgspec.structs.replace(s, bms=report) for s in samples]))
    assert {(health.bms_capacity_ah, health.bms_cycles) for health in ours} == {(9.0, 7)}
    assert [h.capacity_ah for h in ours] == [h.capacity_ah for h in healths(unbroken)]


def test_lost_telemetry_is_announced_once_also_across_a_restart():
    monitor = new_monitor()
    assert monitor.set_telemetry_lost(False, 1.0, 0, 60) == []
    (started,) = monitor.set_telemetry_lost(True, 100.0, 61, 60)
    monitor = new_monitor(saved=monitor.save())
    assert monitor.active_alarms == {"telemetry_lost"}
    assert monitor.set_telemetry_lost(True, 200.0, 161, 60) == []
    (ended,) = monitor.set_telemetry_lost(False, 300.0, 261, 60)
    assert (started.message.active, ended.message.active) == (True, False)


def test_a_weak_cell_is_named_and_the_spread_is_published():
    bank = MonitorSettings(battery=describe_battery(100, chemistry="lfp", cells=4))
    samples = list(VirtualBattery(replace(SCENARIOS["weak-cell"], days=50)).samples())
    entries = new_monitor(bank).feed(samples)
    (alarm,) = [e.message for e in entries if getattr(e.message, "kind", None) == "weak_cell"]
    assert alarm.active
    assert healths(entries)[-1].cell_spread_v > 0

    monitor = new_monitor(bank)
    blocks = (samples[start : start + 7] for start in range(0, len(samples), 7))
    assert [entry for block in blocks for entry in monitor.feed(block)] == entries


def test_a_sensor_fault_withdraws_every_verdict(samples):
    half = len(samples) // 2
    reversed_ = [msgspec.structs.replace(s, current_a=-s.current_a) for s in samples[half:]]
    spoilt = samples[:half] + reversed_
    entries = new_monitor().feed(spoilt)
    kinds = [getattr(entry.message, "kind", None) for entry in entries]
    after = entries[kinds.index("sensor_fault") + 1 :]
    assert healths(entries[: -len(after)])[-1].rul_cycles > 0
    assert len(healths(after)) == len(after) > 1
    assert {(h.reason_code, h.capacity_ah, h.rul_cycles, h.status) for h in healths(after)} == {
        ("sensor_fault", None, None, "learning")
    }
    monitor = new_monitor()
    blocks = (spoilt[start : start + 7] for start in range(0, len(spoilt), 7))
    assert [entry for block in blocks for entry in monitor.feed(block)] == entries


def test_age_counts_from_installed_or_else_from_the_first_reading(samples, unbroken):
    last = healths(unbroken)[-1]
    assert last.age_days == pytest.approx((last.time - samples[0].time_s) / 86_400, abs=0.2)
    old = describe_battery(2, chemistry="lco", installed=date(2015, 1, 1))
    first = healths(new_monitor(MonitorSettings(battery=old)).feed(samples[:5000]))[0]
    assert first.age_days == pytest.approx(
        (date.fromtimestamp(first.time) - date(2015, 1, 1)).days, abs=1
    )
