import math
from itertools import pairwise

import msgspec
import pytest

from models.conditions import OperatingConditions
from models.stress import StressCounter, UsePoint
from models.units import DAY_S


def path(socs, step_s=3600.0, temperature_c=22.0, capacity_ah=100.0):
    moved = [0.0] + [(after - before) * capacity_ah for before, after in pairwise(socs)]
    return [
        UsePoint(place * step_s, soc, temperature_c, max(ah, 0.0), max(-ah, 0.0), 50.0)
        for place, (soc, ah) in enumerate(zip(socs, moved, strict=True))
    ]


def counted(points):
    counter = StressCounter()
    counter.add(points)
    return counter


def daily(days):
    return [0.7 + 0.25 * math.cos(2 * math.pi * hour / 24) for hour in range(24 * days + 1)]


def test_a_daily_cycle_gives_its_conditions_and_totals():
    counter = counted(path(daily(30)))
    assert counter.take_conditions() == OperatingConditions(22.0, 70.0, 50.0)
    totals = counter.totals
    assert sum(totals.hours[3]) == sum(map(sum, totals.hours)) == pytest.approx(30 * 24)
    assert totals.cycles_by_depth == [0, 0, 0, 29.5, 0, 0]
    assert totals.discharged_kwh == pytest.approx(30 * 50 * 50 / 1000)
    assert totals.cold_charged_ah == 0


def test_conditions_start_afresh_at_each_message():
    points = path(daily(2))
    counter = counted(points[:25])
    counter.take_conditions()
    counter.add(msgspec.structs.replace(point, temperature_c=2.0) for point in points[25:])
    assert counter.take_conditions().temperature_c == pytest.approx(2.4)
    assert counter.totals.cold_charged_ah == pytest.approx(50)


def test_a_small_cycle_inside_a_deep_one_is_counted_apart_and_ripple_is_not():
    counter = counted(path([1.0, 0.5, 0.51, 0.5, 0.65, 0.1, 1.0, 0.1]))
    assert counter.totals.cycles_by_depth == [0, 1, 0, 0, 0, 1]


def test_ever_smaller_swings_do_not_fill_the_memory():
    socs = [0.5 + (-1) ** turn * 0.5 * (1 - turn / 5000) for turn in range(5000)]
    assert len(counted(path(socs)).reversals) <= 101


def test_what_was_not_seen_is_unknown():
    counter = counted(path([0.6, 0.6], step_s=240 * DAY_S, temperature_c=None))
    assert counter.totals.hours[-1][-1] == 240 * 24
    assert counter.take_conditions() == OperatingConditions(None, 60.0, 0.0)
    assert StressCounter().take_conditions() == OperatingConditions()


def test_a_clock_that_steps_back_adds_no_time():
    counter = counted(path([0.5, 0.5]) + path([0.5, 0.5]))
    assert sum(map(sum, counter.totals.hours)) == 2


def test_two_stretches_join_into_the_whole():
    points = path(daily(20))
    later = counted(points[240:])
    later.follow(counted(points[:241]))
    whole = counted(points)
    assert later.first_s == whole.first_s
    assert later.totals.hours == whole.totals.hours
    assert later.totals.discharged_kwh == pytest.approx(whole.totals.discharged_kwh)
