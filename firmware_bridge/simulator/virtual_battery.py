"""A virtual battery: samples as a gateway would see them, and the truth behind them."""

import copy
import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from firmware_bridge.sample import Sample
from firmware_bridge.simulator.ageing import Ageing, AgeingState
from firmware_bridge.simulator.chemistry import CELL_TYPES, CellType
from firmware_bridge.simulator.duty import Duty
from firmware_bridge.simulator.events import (
    CellDamaged,
    CellUnbalanced,
    ChargerSet,
    ClockStepped,
    LifeEvent,
    ModuleAdded,
)
from firmware_bridge.simulator.pack import Pack, PackTrace
from firmware_bridge.simulator.sensor import Sensor, SensorReader
from firmware_bridge.units import DAY_S

SPRING_2024_S = 1_713_139_200.0

_SELF_DISCHARGE_A_DAY = 0.0003


@dataclass(frozen=True, kw_only=True)
class Scenario:
    chemistry: Literal["lfp", "nmc", "nca", "lco"]
    cell_type: CellType | None = None
    """Another make than the chemistry's usual one."""
    rated_ah: float
    cells: int = 1
    duty: Duty
    ageing: Ageing = field(default_factory=Ageing)
    sensor: Sensor = field(default_factory=Sensor)
    spread: float = 0.01
    """The standard deviation of the cells' capacities, as a share."""
    new_share: float = 1.0
    """The true capacity when new, as a share of `rated_ah`."""
    resistance: float = 1.0
    """A factor on the chemistry's usual resistance."""
    events: tuple[LifeEvent, ...] = ()
    days: float = math.inf
    until_share: float = 0.5
    """The life ends after `days`, or when capacity falls below this share of `rated_ah`."""


class Truth(NamedTuple):
    """What holds from `time_s` until the next record."""

    time_s: float
    cycle: float
    capacity_ah: float
    """From full to empty, at the duty's usual load and temperature."""
    regained_ah: float


class VirtualBattery:
    """One life of a scenario. The same seed gives the same samples; they can be read once."""

    def __init__(self, scenario: Scenario, seed: int = 0, start_s: float = SPRING_2024_S) -> None:
        cells_rng, self._duty_rng, sensor_rng = np.random.default_rng(seed).spawn(3)
        self.scenario = scenario
        self.truth: list[Truth] = []
        self._start_s = start_s
        self._events = sorted(scenario.events, key=lambda event: event.day)
        clock_steps = [event for event in scenario.events if isinstance(event, ClockStepped)]
        self.sensor = SensorReader(
            scenario.sensor, scenario.rated_ah, start_s, sensor_rng, clock_steps
        )
        self._ageing = AgeingState(scenario.ageing, scenario.cells, scenario.spread, cells_rng)
        self._ageing.damage(slice(None), 1.0, scenario.resistance)
        self.pack = Pack(
            scenario.cell_type or CELL_TYPES[scenario.chemistry],
            self._ageing.cells(as_new=True),
            scenario.rated_ah,
            scenario.duty.ambient_c,
        )
        # The size also sets the voltage drop under load, so one correction is not enough.
        for _ in range(3):
            self.pack.size_ah *= scenario.new_share * scenario.rated_ah / self._check_up(self.pack)
        self.pack.soc = 0.5
        self._note_truth(cycle=0.0)

    @property
    def capacity_ah(self) -> float:
        """The true capacity during the block that was read last."""
        return self.truth[-1].capacity_ah

    def capacity_at(self, time_s: float) -> float:
        """The true capacity at the time of any sample that has been read."""
        index = bisect_right(self.truth, time_s - 0.001, key=lambda truth: truth.time_s)
        return self.truth[max(index - 1, 0)].capacity_ah

    def recoverable_ah(self) -> float:
        """What the true capacity would gain if the cells were balanced at the top."""
        cells = self._ageing.cells()
        balanced = copy.copy(self.pack)
        balanced.set_cells(replace(cells, imbalance=np.zeros_like(cells.imbalance)))
        return self._check_up(balanced) - self.capacity_ah

    def samples(self) -> Iterator[Sample]:
        return chain.from_iterable(self.blocks())

    def blocks(self) -> Iterator[list[Sample]]:
        """A day or a cycle at a time."""
        scenario = self.scenario
        for _ in scenario.duty.drive(self.pack, self._duty_rng):
            trace = self.pack.take_trace()
            if block := self.sensor.read(trace):
                yield block
            worn_out = self.capacity_ah < scenario.until_share * scenario.rated_ah
            if worn_out or self.pack.time_s >= scenario.days * DAY_S:
                return
            self.age(trace)

    def age(self, trace: PackTrace) -> None:
        """Wear the cells by that use, and let the events that are due happen."""
        pack, last = self.pack, self.truth[-1]
        duration_s = self._start_s + pack.time_s - last.time_s
        cycles = pack.discharged_ah / last.capacity_ah
        temperature_c, soc = float(trace.temperature_c.mean()), float(trace.soc.mean())
        self._ageing.add(cycles, duration_s, temperature_c, soc, pack.longest_rest_s)
        pack.discharged_ah = pack.longest_rest_s = 0.0
        pack.soc -= _SELF_DISCHARGE_A_DAY * duration_s / DAY_S
        while self._events and self._events[0].day * DAY_S <= pack.time_s:
            self._apply(self._events.pop(0))
        self._note_truth(last.cycle + cycles)

    def _apply(self, event: LifeEvent) -> None:
        match event:
            case ModuleAdded():
                self.pack.size_ah *= 1 + event.share
                self.pack.rated_ah *= 1 + event.share
            case CellDamaged():
                self._ageing.damage(event.cell - 1, event.capacity, event.resistance)
            case CellUnbalanced():
                self._ageing.unbalance(event.cell - 1, event.share)
            case ChargerSet():
                self.pack.charge_v = event.charge_v
                self.pack.float_v = min(self.pack.cell_type.float_v, event.charge_v)

    def _note_truth(self, cycle: float) -> None:
        pack = self.pack
        pack.set_cells(self._ageing.cells())
        regained_ah = self._ageing.regained * pack.size_ah
        self.truth.append(
            Truth(self._start_s + pack.time_s, cycle, self._check_up(self.pack), regained_ah)
        )

    def _check_up(self, pack: Pack) -> float:
        duty = self.scenario.duty
        return pack.check_up(duty.load_rate, duty.taper_rate, duty.ambient_c)
