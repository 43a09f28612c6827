"""Steps, recalibrations and the end of life, on estimates as sparse and rough as the field's."""

import msgspec
import numpy as np
import pytest

from models.battery import describe_battery
from models.degradation.tracker import CleanEstimate, DegradationTracker, Recalibration
from models.degradation.trend import Trend
from models.observation import Observation

DAY_S = 86_400.0


def track(observations):
    tracker = DegradationTracker(describe_battery(100.0), seed=0)
    events, alarms = [], []
    for observation in observations:
        cleaned = tracker.observe(observation)
        events += cleaned.events
        alarms += [found.kind for found in cleaned.findings if found.active]
    return tracker, events, alarms


def monthly(capacities_ah, sd_ah, **more):
    return [
        Observation(12.0 * month, float(capacity_ah), sd_ah, 30 * DAY_S * month, **more)
        for month, capacity_ah in enumerate(capacities_ah, start=1)
    ]


@pytest.mark.parametrize("before", [1, 2, 9])
def test_a_step_is_announced_however_few_estimates_came_before(before):
    assert track(monthly([95] * before + [141, 146, 139, 144], 4.0))[2] == ["capacity_step"]


def test_a_jump_within_the_estimates_errors_is_no_step():
    capacities_ah = [95] * 9 + [108] * 9
    assert track(monthly(capacities_ah, 1.0))[2] == ["capacity_step"]
    assert track(monthly(capacities_ah, 7.0))[2] == []


def test_an_added_module_shows_through_errors_of_a_tenth():
    before, after = monthly([94] * 6, 7.5), monthly([94] * 6 + [143, 131, 135, 140], 12.0)[6:]
    assert track(before + after)[2] == ["capacity_step"]


def test_a_step_that_the_capacity_stage_has_confirmed_needs_no_second_estimate():
    confirmed = Observation(90.0, 140.0, 25.0, 200 * DAY_S, stepped=True)
    assert track([*monthly([94] * 6, 7.5), confirmed])[2] == ["capacity_step"]


def test_a_recalibration_is_no_step_and_keeps_the_trend():
    observations = monthly([100] * 6 + [84] * 6, 1.0)
    observations[6] = Observation(84.0, 84.0, 1.0, 210 * DAY_S, recalibrated=0.84)
    tracker, events, alarms = track(observations)
    assert (alarms, tracker.state.trend.count) == ([], 12)
    assert events[6] == Recalibration(0.84)


@pytest.mark.parametrize(("shared_sd_ah", "worn_out"), [(0.0, True), (1.0, True), (3.0, False)])
def test_the_end_of_life_needs_capacity_to_be_below_with_confidence(shared_sd_ah, worn_out):
    tracker, *_ = track(monthly([77] * 12, 1.0, shared_sd_ah=shared_sd_ah))
    assert tracker.state.end_of_life.worn_out == worn_out


def test_a_first_fall_and_a_knee_between_sparse_check_ups_are_not_held_back():
    capacities_ah = [100, 92, 90, 89, 88, 87, 83, 76]
    _, events, alarms = track(Observation(70.0 * k, float(q)) for k, q in enumerate(capacities_ah))
    assert [event.observation.capacity_ah for event in events] == capacities_ah
    assert alarms == []


def test_what_is_lost_in_storage_raises_nothing_and_keeps_its_cycle():
    cycles = np.arange(1.0, 80)
    days = cycles / 3 + np.where(cycles > 40, 240, 0)
    capacities_ah = 100 - 0.01 * cycles - np.where(cycles > 40, 7, 0)
    rows = zip(cycles.tolist(), capacities_ah.tolist(), (DAY_S * days).tolist(), strict=True)
    _, events, alarms = track(Observation(cycle, ah, None, time_s) for cycle, ah, time_s in rows)
    assert all(isinstance(event, CleanEstimate) for event in events)
    assert ([event.observation.cycle for event in events], alarms) == (cycles.tolist(), [])


def test_a_recalibrated_trend_is_the_same_after_a_restart():
    trend = Trend(rated_ah=100.0)
    trend.add(Observation(1.0, 150.0), 150.0)
    trend.rescale(0.8)
    assert msgspec.convert(msgspec.to_builtins(trend), Trend) == trend
