"""The batteries that the demo plays."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import msgspec

from edge.errors import UsageError
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.logs.options import LogOptions
from firmware_bridge.logs.reader import read_log
from firmware_bridge.sample import Sample
from firmware_bridge.simulator.ageing import Ageing
from firmware_bridge.simulator.duty import Solar
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import Scenario, VirtualBattery
from models.battery import describe_battery
from models.units import DAY_S

_ACT_S = 8.0
"""The pauses of one simulated life, which make it slow enough to watch."""
_CELL_CYCLES = 150
_BANK = replace(
    SCENARIOS["small-solar"],
    duty=Solar(
        step_s=600,
        daily_use=0.7,
        full_every_days=2,
        low_every_days=5,
        low_soc=(0.05, 0.1),
        ambient_c=29,
        seasons_c=5,
    ),
    ageing=Ageing(cycle_life=2500, calendar_loss=0.025),
    days=1095,
)


@dataclass(frozen=True)
class Act:
    name: str
    introduction: str
    settings: MonitorSettings
    samples: Iterable[Sample]
    truth_ah: Callable[[], float] | None = None
    """What only a simulator knows."""
    shown_every: int = 6
    """Of its capacity estimates."""


def simulated_acts(settings: MonitorSettings) -> list[Act]:
    cell = "A simulated 2 Ah cell is cycled in a lab until it wears out, with a few long rests."
    bank = (
        "A simulated 100 Ah LFP solar bank spends three years in a hot shed. It is never emptied,\n"
        "so its capacity has to come from partial cycles."
    )
    return [
        _simulated("cell", SCENARIOS["cell"], cell, settings),
        replace(_simulated("solar-bank", _BANK, bank, settings), shown_every=60),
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


def _simulated(name: str, scenario: Scenario, introduction: str, settings: MonitorSettings) -> Act:
    virtual = VirtualBattery(scenario)
    battery = describe_battery(
        scenario.rated_ah, chemistry=scenario.chemistry, cells=scenario.cells
    )
    settings = msgspec.structs.replace(settings, battery=battery)
    return Act(name, introduction, settings, _paced(virtual), lambda: virtual.capacity_ah)


def _paced(virtual: VirtualBattery) -> Iterator[Sample]:
    """A block is a day in service, or a cycle in the lab, which is about a quarter of a day.

    The dates are moved by whole days so that the record ends about now, and its forecast is ahead.
    """
    days = virtual.scenario.days
    blocks, days = (days, days) if math.isfinite(days) else (_CELL_CYCLES, _CELL_CYCLES / 4)
    shift_s = None
    for block in virtual.blocks():
        if shift_s is None:
            shift_s = ((time.time() - block[0].time_s) // DAY_S - math.ceil(days)) * DAY_S
        yield from (msgspec.structs.replace(each, time_s=each.time_s + shift_s) for each in block)
        time.sleep(_ACT_S / blocks)
