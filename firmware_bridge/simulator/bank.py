"""Virtual packs in parallel. They share one bus voltage, so the current divides by itself.

Each pack has its own cells, wear, sensor and link to the bus. Its BMS sees its own current and its
own cells' voltage. The load is cut when the first pack is nearly empty.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.sample import Sample
from firmware_bridge.simulator.duty import Duty
from firmware_bridge.simulator.pack import Pack, Terminals
from firmware_bridge.simulator.virtual_battery import SPRING_2024_S, Scenario, VirtualBattery
from firmware_bridge.units import DAY_S

_NEWTON_STEPS = 30
_SETTLED_A = 0.002
_EMPTY_SOC = 0.04


@dataclass(frozen=True)
class LinkChanged:
    """A pack, counted from 1, has this resistance to the bus. `math.inf` is an open switch."""

    day: float
    pack: int
    ohm: float


@dataclass(frozen=True, kw_only=True)
class BankScenario:
    packs: tuple[Scenario, ...]
    """With the same chemistry and cell count. Their own `duty` and `days` are not used."""
    links_ohm: tuple[float, ...]
    duty: Duty
    days: float
    events: tuple[LinkChanged, ...] = ()


class ParallelPacks(Terminals):
    def __init__(self, packs: Sequence[Pack], cells: int, links_ohm: Sequence[float]) -> None:
        self.links_ohm = list(links_ohm)
        self.rated_ah = sum(pack.rated_ah for pack in packs)
        self.ambient_c = packs[0].ambient_c
        self.charge_v, self.float_v = packs[0].charge_v, packs[0].float_v
        self._packs = packs
        self._cells = cells
        self._currents_a = [0.0] * len(packs)

    @property
    def soc(self) -> float:
        """Of the emptiest pack that is connected."""
        links = zip(self._packs, self.links_ohm, strict=True)
        return min(pack.soc for pack, ohm in links if ohm < math.inf)

    def draw(self, current_a: float, duration_s: float) -> bool:
        self.charge(current_a, duration_s, math.inf, -current_a)
        return self.soc > _EMPTY_SOC

    def charge(
        self, offered_a: float, duration_s: float, limit_v: float, load_a: float = 0
    ) -> float:
        curves = [pack.voltage_after(duration_s) for pack in self._packs]
        for _ in range(_NEWTON_STEPS):
            before_a = self._currents_a
            self._currents_a = self._divide(curves, -load_a, offered_a, limit_v)
            if math.dist(before_a, self._currents_a) < _SETTLED_A:
                break
        for pack, current_a in zip(self._packs, self._currents_a, strict=True):
            pack.ambient_c = self.ambient_c
            pack.force(current_a, duration_s)
        self.time_s += duration_s
        return sum(self._currents_a)

    def _divide(
        self, curves: list[Callable[[float], float]], least_a: float, most_a: float, limit_v: float
    ) -> list[float]:
        """One Newton step, with each pack as a source behind a resistance. Volts are a cell's."""
        sources = []
        for curve, amps, link_ohm in zip(curves, self._currents_a, self.links_ohm, strict=True):
            volts = curve(amps)
            ohm = (curve(amps + _SETTLED_A) - volts) / _SETTLED_A
            sources.append((volts - ohm * amps, 1 / (ohm + link_ohm / self._cells)))
        siemens = sum(each for _, each in sources)
        idle_v = sum(volts * each for volts, each in sources) / siemens
        bus_v = min(max(limit_v, idle_v + least_a / siemens), idle_v + most_a / siemens)
        return [(bus_v - volts) * each for volts, each in sources]


class VirtualBank:
    """One life of a bank. Each of `batteries` holds its pack's truth."""

    def __init__(
        self, scenario: BankScenario, seed: int = 0, start_s: float = SPRING_2024_S
    ) -> None:
        self.scenario = scenario
        self._rng = np.random.default_rng(seed)
        self.batteries = [
            VirtualBattery(replace(pack, duty=scenario.duty), self._draw_seed(), start_s)
            for pack in scenario.packs
        ]
        packs = [battery.pack for battery in self.batteries]
        self._bus = ParallelPacks(packs, scenario.packs[0].cells, scenario.links_ohm)

    def blocks(self) -> Iterator[list[list[Sample]]]:
        """A day or a cycle at a time, with a list of samples for each pack."""
        bus, scenario = self._bus, self.scenario
        for _ in scenario.duty.drive(bus, self._rng):
            used = [(battery, battery.pack.take_trace()) for battery in self.batteries]
            yield [battery.sensor.read(trace) for battery, trace in used]
            if bus.time_s >= scenario.days * DAY_S:
                return
            for battery, trace in used:
                battery.age(trace)
            for event in sorted(scenario.events, key=lambda event: event.day):
                if event.day * DAY_S <= bus.time_s:
                    bus.links_ohm[event.pack - 1] = event.ohm

    def _draw_seed(self) -> int:
        return int(self._rng.integers(2**32))
