from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

from firmware_bridge.simulator.ageing import Ageing
from firmware_bridge.simulator.duty import Lab
from firmware_bridge.simulator.events import CellDamaged
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.sensor import Sensor
from models.chemistry import CHEMISTRIES
from models.diagnostics.weak_cell import WeakCellDetector
from tests.models.diagnostics.watching import FIELD_LOGS, fed_in_pieces, field_log, life, spoil

WITH_CELLS = Sensor(cell_voltages=True)
DAYS = {"small-solar": 40, "home": 60, "boat": 40, "robot": 3}


def lab_pack(chemistry, **changes):
    settings = {"chemistry": chemistry, "cells": 8, "duty": Lab(step_s=60), "sensor": WITH_CELLS}
    return life("cell", 3, ageing=Ageing(cycle_life=25), **settings, **changes)


@pytest.mark.parametrize("name", DAYS)
def test_a_healthy_pack_raises_no_alarm(name):
    battery, samples = life(name, DAYS[name], sensor=WITH_CELLS, spread=0.015)
    watch = WeakCellDetector(battery)
    assert not watch.feed(samples)
    assert 0 < watch.spread_v < 0.03


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_healthy_cells_that_part_near_empty_raise_no_alarm(chemistry):
    battery, samples = lab_pack(chemistry, spread=0.015)
    assert max(max(sample.cells_v) - min(sample.cells_v) for sample in samples) > 0.2
    assert not WeakCellDetector(battery).feed(samples)


@pytest.mark.parametrize("name", DAYS)
def test_a_damaged_cell_is_named_once(name):
    damage = CellDamaged(day=DAYS[name] / 4, cell=3)
    battery, samples = life(name, DAYS[name], sensor=WITH_CELLS, events=(damage,))
    ((index, alarm),) = WeakCellDetector(battery).feed(samples)
    assert samples[index].time_s - samples[0].time_s > damage.day * 86400
    assert (alarm.kind, alarm.active, alarm.unit) == ("weak_cell", True, "V")
    assert alarm.message.startswith("cell 3 ")
    assert alarm.value > alarm.limit


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_a_cell_with_a_fifth_less_capacity_is_found_on_a_cycler(chemistry):
    damage = CellDamaged(day=0.5, cell=8, capacity=0.8, resistance=1)
    battery, samples = lab_pack(chemistry, events=(damage,))
    ((_, alarm),) = WeakCellDetector(battery).feed(samples)
    assert alarm.message.startswith("cell 8 ")


def mended_life():
    repair = CellDamaged(day=20, cell=2, capacity=1 / 0.75, resistance=1 / 1.5)
    return life("small-solar", 40, events=(CellDamaged(day=2, cell=2), repair))


def test_the_alarm_ends_when_the_cell_is_replaced():
    battery, samples = mended_life()
    (_, started), (index, ended) = WeakCellDetector(battery).feed(samples)
    assert (started.active, ended.active) == (True, False)
    assert samples[index].time_s - samples[0].time_s > 20 * 86400


def test_the_lowest_and_highest_cell_are_enough():
    battery, samples = mended_life()
    samples = [
        structs.replace(s, cells_v=(), cell_min_v=min(s.cells_v), cell_max_v=max(s.cells_v))
        for s in samples
    ]
    (_, started), (_, ended) = WeakCellDetector(battery).feed(samples)
    assert started.message.startswith("the lowest cell is ")
    assert not ended.active
    assert not WeakCellDetector(battery).feed(spoil(samples, cell_max_v=lambda _: None))


@pytest.mark.parametrize("name", [name for name in FIELD_LOGS if "vehicles" in name])
def test_a_vehicle_raises_the_alarm_only_once_its_lowest_cell_is_made_to_lag(shared, name):
    battery, samples = field_log(name)
    detector = WeakCellDetector(battery)
    assert not detector.feed(samples)
    assert 0.005 < detector.spread_v < 0.03
    lagging = spoil(samples[:10_000], cell_min_v=lambda volts: volts and volts - 0.1)
    assert [alarm.active for _, alarm in WeakCellDetector(battery).feed(lagging)] == [True]


def test_a_broken_sense_wire_is_not_a_weak_cell():
    battery, samples = life("small-solar", 5)
    assert not WeakCellDetector(battery).feed(
        spoil(samples, cells_v=lambda cells: (0.8, *cells[1:]))
    )


def test_without_cell_voltages_there_is_no_spread():
    sensor = replace(SCENARIOS["small-solar"].sensor, cell_voltages=False)
    battery, samples = life("small-solar", 2, sensor=sensor)
    watch = WeakCellDetector(battery)
    assert not watch.feed(samples)
    assert watch.spread_v is None


@settings(max_examples=15)
@given(st.lists(st.integers(0, 11_000), max_size=40))
def test_the_findings_are_the_same_however_the_samples_are_split(cuts):
    battery, samples = mended_life()
    whole = WeakCellDetector(battery).feed(samples)
    assert fed_in_pieces(WeakCellDetector, battery, samples, cuts) == whole
