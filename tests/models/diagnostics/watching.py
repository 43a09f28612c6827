"""Simulated lives for the watchers' tests, and ways to spoil their readings."""

from functools import cache
from itertools import pairwise

from msgspec import structs

from models.battery import describe_battery
from tests.tools.accuracy.capacity_rig import read, virtual
from tests.tools.accuracy.service import CASES, VEHICLES

FIELD_LOGS = {f"vehicles/{name}": battery for name, (battery, _) in VEHICLES.items()}
FIELD_LOGS |= {f"../cases/telemetry/{name}": battery for name, battery in CASES.items()}
# `CASES` gives this log the wrong chemistry on purpose.
FIELD_LOGS["../cases/telemetry/nmc-pack"] = describe_battery(20, chemistry="nmc", cells=7)


@cache
def field_log(name):
    """A shared log's settings and samples."""
    return FIELD_LOGS[name], read(name)


@cache
def life(name, days, seed=0, **changes):
    """A scenario's settings and samples."""
    battery, simulated = virtual(name, seed, days=days, **changes)
    return battery, list(simulated.samples())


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
