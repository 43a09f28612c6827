"""Devices as their owners report them."""

import random

import pytest

from firmware_bridge.protocols import modbus, vedirect
from tests.firmware_bridge.serial.bench import PACK, Bench, Cable


@pytest.mark.parametrize("protocol", ["jk-modbus", "auto"])
def test_a_jk_at_9600_baud_that_loses_half_of_the_small_reads_and_all_large_ones(protocol):
    chance = random.Random(0)

    def deliver(request, reply):
        is_small = len(request) == 8 and modbus.Request.of(request).registers <= 40
        return [(0.08, reply)] if is_small and chance.random() < 0.5 else []

    cable = Cable("jk-modbus", baud=9600, deliver=deliver)
    bench = Bench(cable, {"protocol": protocol, "poll_s": 2})
    bench.run(60)
    samples = [sample for _, sample in bench.run(600)]
    assert len(samples) > 250
    assert {sample.current_a for sample in samples} == {PACK.current_a}
    assert sum(sample.cells_v == PACK.cell_v for sample in samples) > 0.9 * len(samples)


@pytest.mark.parametrize("protocol", ["vedirect", "auto"])
def test_a_shunt_in_dc_meter_mode_is_named(protocol):
    block = vedirect.seal({"PID": "0xA389", "V": 13200, "I": 5000, "MON": -3})
    bench = Bench(Cable("vedirect", deliver=lambda *_: [(0.03, block)]), {"protocol": protocol})
    assert not bench.run(90)
    assert any("DC energy meter" in notice for notice in bench.notices)
