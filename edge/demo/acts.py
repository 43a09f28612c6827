"""The batteries that the demo plays."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import msgspec

from edge.errors import UsageError
from edge.pipeline.jobs import MonitorSettings
from firmware_bridge.logs.options import LogOptions
from firmware_bridge.logs.reader import read_log
from firmware_bridge.sample import Sample
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from models.battery import describe_battery

# Slow enough to watch.
_PAUSE_S = 0.06


@dataclass(frozen=True)
class Act:
    name: str
    introduction: str
    settings: MonitorSettings
    samples: Iterable[Sample]
    truth_ah: Callable[[], float] | None = None
    """What only a simulator knows."""


def simulated_acts(settings: MonitorSettings) -> list[Act]:
    cell = "A simulated 2 Ah cell is cycled in a lab until it wears out, with a few long rests."
    bank = (
        "A simulated 100 Ah LFP solar bank, aged quickly. It is never emptied, so its capacity\n"
        "has to come from partial cycles."
    )
    return [
        _simulated("cell", "cell", cell, settings),
        _simulated("solar-bank", "small-solar", bank, settings),
    ]


def logged_act(
    path: Path, options: LogOptions, settings: MonitorSettings, warn: Callable[[str], None]
) -> Act:
    blocks = read_log(path, options, warn=warn)
    first = next(blocks, None)
    if first is None:
        raise UsageError(f"{path} holds no samples")
    battery = settings.battery
    introduction = (
        f"Playing {path.name!r} as a {battery.rated_ah:g} Ah {battery.chemistry} battery."
    )
    return Act("log", introduction, settings, chain(first, chain.from_iterable(blocks)))


def _simulated(name: str, scenario_name: str, introduction: str, settings: MonitorSettings) -> Act:
    scenario = SCENARIOS[scenario_name]
    virtual = VirtualBattery(scenario)
    battery = describe_battery(
        scenario.rated_ah, chemistry=scenario.chemistry, cells=scenario.cells
    )
    settings = msgspec.structs.replace(settings, battery=battery)
    return Act(name, introduction, settings, _paced(virtual), lambda: virtual.capacity_ah)


def _paced(virtual: VirtualBattery) -> Iterator[Sample]:
    for block in virtual.blocks():
        yield from block
        time.sleep(_PAUSE_S)
