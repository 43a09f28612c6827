"""Simulated lives for the watchers' tests, and ways to spoil their readings."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

from msgspec import structs

from firmware_bridge.logs.reader import read_log
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from models.battery import describe_battery

FIELD_LOGS = {
    "data/vehicles/car-a": describe_battery(150, chemistry="nmc", cells=91),
    "data/vehicles/bus-a": describe_battery(645, chemistry="lfp", cells=156),
    "data/vehicles/bus-b": describe_battery(505, chemistry="lfp", cells=162),
    "cases/telemetry/deadband-1A": describe_battery(100, chemistry="lfp", cells=4),
    "cases/telemetry/storage-240d": describe_battery(20, chemistry="nmc", cells=7),
    "cases/telemetry/charger-4.15V": describe_battery(20, chemistry="nmc", cells=7),
    "cases/telemetry/nmc-pack": describe_battery(20, chemistry="nmc", cells=7),
    "cases/telemetry/clock-step-300": describe_battery(1.1, chemistry="lco"),
}


@cache
def field_log(shared, name):
    """A shared log's settings and samples."""
    return FIELD_LOGS[name], [
        each for block in read_log(shared / f"{name}.csv.gz") for each in block
    ]


@cache
def life(name, days, seed=0, **changes):
    """A scenario's settings and samples."""
    scenario = replace(SCENARIOS[name], days=days, **changes)
    battery = describe_battery(
        scenario.rated_ah, chemistry=scenario.chemistry, cells=scenario.cells
    )
    return battery, list(VirtualBattery(scenario, seed).samples())


def spoil(samples, start=0, stop=None, **readings):
    """From `start` to `stop`, pass each named reading through its function."""
    stop = len(samples) if stop is None else stop
    spoilt = [
        structs.replace(sample, **{key: f(getattr(sample, key)) for key, f in readings.items()})
        for sample in samples[start:stop]
    ]
    return samples[:start] + spoilt + samples[stop:]


def fed_in_pieces(watch_type, battery, samples, cuts):
    """The findings when the watch is saved and restored at every cut."""
    findings, saved = [], None
    edges = [0, *sorted(cuts), len(samples)]
    for start, stop in pairwise(edges):
        watch = watch_type(battery, saved)
        findings += [(start + index, found) for index, found in watch.feed(samples[start:stop])]
        saved = watch.save()
    return findings
