"""What the pack simulator and the sensor and cell watchers cost a sample."""

import time
from dataclasses import replace

from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from models.diagnostics.sensor_fault import SensorFaultDetector
from models.diagnostics.weak_cell import WeakCellDetector
from tests.models.diagnostics.watching import life
from tests.tools.benchmarks.measure import Figure, best_of


def watching_us(battery, samples):
    began = time.process_time()
    for watch in (SensorFaultDetector(battery), WeakCellDetector(battery)):
        watch.feed(samples)
    return (time.process_time() - began) / len(samples) * 1e6


def measure():
    began = time.process_time()
    count = sum(map(len, VirtualBattery(SCENARIOS["solar"]).blocks()))
    took_s = time.process_time() - began
    yield Figure("simulating three years of a 16-cell bank", took_s, "s", f"{count:,} samples")

    cell = life("cell", 60)
    bank = life("home", 200, sensor=replace(SCENARIOS["home"].sensor, cell_voltages=True))
    cell_us, bank_us = best_of(5, lambda: watching_us(*cell), lambda: watching_us(*bank))
    yield Figure("both watchers, one cell", cell_us, "us a sample", at_most=0.3)
    yield Figure("both watchers, 16 cell voltages", bank_us, "us a sample")
