"""The lives that a virtual pack can lead. Currents named `_rate` are C-rates.

A duty drives the pack for ever, and yields now and then so that the pack can be read and aged.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from firmware_bridge.simulator.chemistry import Array
from firmware_bridge.simulator.pack import Terminals
from firmware_bridge.units import DAY_S, HOUR_S, YEAR_S


@dataclass(frozen=True, kw_only=True)
class Duty:
    step_s: float
    load_rate: float
    """The usual load, at which the true capacity is measured."""
    taper_rate: float = 0.02
    ambient_c: float = 20.0
    """The usual temperature, at which the true capacity is measured."""
    seasons_c: float = 0.0
    """How much colder midwinter is, and midsummer warmer."""

    def drive(self, pack: Terminals, rng: Generator) -> Iterator[None]:
        raise NotImplementedError

    def _set_weather(self, pack: Terminals, rng: Generator) -> None:
        swing = _summer(pack.time_s) + rng.normal(0, 0.15)
        pack.ambient_c = self.ambient_c + self.seasons_c * swing

    def _charge_fully(self, pack: Terminals, rate: float, step_s: float) -> None:
        pack.charge_fully(rate * pack.rated_ah, self.taper_rate * pack.rated_ah, step_s)

    def _hours_of_day(self) -> Array:
        return np.arange(0, DAY_S, self.step_s) / HOUR_S


@dataclass(frozen=True, kw_only=True)
class Lab(Duty):
    """A cycler: a full charge, then a constant current to empty, with a long rest now and then."""

    step_s: float = 30.0
    load_rate: float = 1.0
    ambient_c: float = 24.0
    charge_rate: float = 0.75
    pause_s: float = 1200.0
    long_rest_every: int = 0
    """In cycles; 0 for never."""
    long_rest_hours: float = 36.0

    def drive(self, pack: Terminals, rng: Generator) -> Iterator[None]:
        slow_step_s = min(2 * self.step_s, max(self.step_s, 120))
        for cycle in count():
            self._set_weather(pack, rng)
            if cycle and self.long_rest_every and cycle % self.long_rest_every == 0:
                pack.rest(self.long_rest_hours * HOUR_S * rng.uniform(0.7, 1.3), 300)
                yield
            # Like a real cycler, log the instant at which the current changes.
            pack.charge(self.charge_rate * pack.rated_ah, 1, pack.charge_v)
            self._charge_fully(pack, self.charge_rate, slow_step_s)
            pack.rest(self.pause_s, slow_step_s)
            step_s = 1.0
            while pack.draw(-self.load_rate * pack.rated_ah, step_s):
                step_s = self.step_s
            pack.rest(1, 1)
            pack.rest(self.pause_s, slow_step_s)
            yield


@dataclass(frozen=True, kw_only=True)
class Solar(Duty):
    """A house on panels. Bright days fill the bank, and dark spells take it down to `low_soc`."""

    step_s: float = 300.0
    load_rate: float = 0.05
    seasons_c: float = 7.0
    daily_use: float = 0.45
    """The house's daily need, as a share of the capacity."""
    full_every_days: float = 7.0
    low_every_days: float = 30.0
    low_soc: tuple[float, float] = (0.10, 0.15)
    seasonal_factor: float = 1.0
    """Midwinter makes full this many times rarer, and low as much commoner; summer the reverse."""
    on_grid: bool = False
    """A low bank rests while the grid feeds the house. Off the grid, a generator starts."""

    def drive(self, pack: Terminals, rng: Generator) -> Iterator[None]:
        # The house and its generator stay as they are when a module is added.
        rated_ah = pack.rated_ah
        next_full = 0.0
        next_low = self.low_every_days * rng.uniform(0.3, 0.7)
        for day in count():
            self._set_weather(pack, rng)
            load_a = self._house_load(rng) * rated_ah
            sun = self._sunshine(pack.time_s, rng)
            if day >= next_low:
                sun_ah = rng.uniform(0.05, 0.25) * self.daily_use * rated_ah
            else:
                peak_soc = 1.3 if day >= next_full else rng.uniform(0.6, 0.88)
                sun_ah = self._sun_to_reach(peak_soc, pack, load_a, sun)
            was_full, was_low = self._day(pack, sun_ah * sun, load_a, rng.uniform(*self.low_soc))
            brightness = self.seasonal_factor ** _summer(pack.time_s)
            if was_full:
                next_full = day + self.full_every_days / brightness * rng.uniform(0.5, 1.3)
            if was_low:
                next_low = day + self.low_every_days * brightness * rng.uniform(0.65, 1.2)
            yield

    def _day(
        self, pack: Terminals, sun_a: Array, load_a: Array, low_soc: float
    ) -> tuple[bool, bool]:
        was_full = was_low = False
        generator_until_s = 0.0
        for sun, load in zip(sun_a.tolist(), load_a.tolist(), strict=True):
            net_a = sun - load
            if pack.time_s < generator_until_s:
                net_a += 0.12 * pack.rated_ah
            if net_a > 0 and was_full:
                pack.charge(net_a, self.step_s, pack.float_v, load)
            elif net_a > 0:
                taken_a = pack.charge(net_a, self.step_s, pack.charge_v)
                was_full = taken_a < min(0.9 * net_a, self.taper_rate * pack.rated_ah)
            elif pack.soc > low_soc:
                pack.draw(net_a, self.step_s)
            else:
                was_low = True
                pack.draw(0.0, self.step_s)
                if not self.on_grid:
                    generator_until_s = pack.time_s + 3 * HOUR_S
        return was_full, was_low

    def _house_load(self, rng: Generator) -> Array:
        """C-rates: a base load, breakfast, the evening, and appliances that come and go."""
        hours = self._hours_of_day()
        load = 1 + 1.2 * _bump(hours, 7.5, 1.0) + 2.5 * _bump(hours, 19.5, 2.0)
        for start in rng.uniform(6, 22, rng.poisson(5)):
            load += rng.uniform(2, 8) * ((hours >= start) & (hours < start + rng.uniform(0.1, 0.7)))
        load *= rng.lognormal(0, 0.12, len(hours))
        return load / load.mean() * self.daily_use / 24 * rng.uniform(0.8, 1.2)

    def _sunshine(self, time_s: float, rng: Generator) -> Array:
        """Amps for each Ah of the day's yield, under passing clouds."""
        hours = self._hours_of_day()
        half_day = 6 + 2 * _summer(time_s)
        clear = np.maximum(1 - ((hours - 12.5) / half_day) ** 2, 0) ** 1.5
        sun = clear * np.interp(hours, np.linspace(0, 24, 49), rng.uniform(0.45, 1, 49))
        return sun / sun.mean() / 24

    def _sun_to_reach(self, peak_soc: float, pack: Terminals, load_a: Array, sun: Array) -> float:
        used_by_dusk_ah = load_a[: np.flatnonzero(sun)[-1]].sum() * self.step_s / HOUR_S
        return max((peak_soc - pack.soc) * 0.9 * pack.rated_ah + used_by_dusk_ah, 0.0)


@dataclass(frozen=True, kw_only=True)
class Boat(Duty):
    """Days on shore power, trips on the fridge and the alternator, and winters laid up."""

    step_s: float = 120.0
    load_rate: float = 0.04
    ambient_c: float = 16.0
    seasons_c: float = 9.0
    days_in_port: tuple[int, int] = (3, 12)

    def drive(self, pack: Terminals, rng: Generator) -> Iterator[None]:
        while True:
            self._charge_fully(pack, 0.2, self.step_s)
            for _ in range(rng.integers(*self.days_in_port, endpoint=True)):
                self._set_weather(pack, rng)
                for _ in self._hours_of_day():
                    rated_ah = pack.rated_ah
                    pack.charge(0.2 * rated_ah, self.step_s, pack.float_v, 0.005 * rated_ah)
                yield
            for _ in range(rng.integers(2, 6)):
                self._set_weather(pack, rng)
                self._day_at_sea(pack, rng)
                yield
            while _summer(pack.time_s) < -0.85:
                self._set_weather(pack, rng)
                pack.rest(DAY_S, self.step_s)
                yield

    def _day_at_sea(self, pack: Terminals, rng: Generator) -> None:
        hours = self._hours_of_day()
        fridge = 0.025 * (hours % 0.75 < 0.3)
        kettle = 0.5 * (rng.random(len(hours)) < self.step_s / (8 * HOUR_S))
        load_a = (0.008 + fridge + kettle) * pack.rated_ah * rng.uniform(0.8, 1.3)
        start_s = pack.time_s + rng.uniform(6, 18) * HOUR_S
        engine_s = start_s, start_s + rng.uniform(0, 1.2) * HOUR_S
        low_soc = rng.uniform(0.12, 0.3)
        for load in load_a.tolist():
            if pack.soc < low_soc:
                engine_s = pack.time_s, pack.time_s + 1.5 * HOUR_S
            if engine_s[0] <= pack.time_s < engine_s[1]:
                pack.charge(0.3 * pack.rated_ah, self.step_s, pack.charge_v)
            else:
                pack.draw(-load, self.step_s)


@dataclass(frozen=True, kw_only=True)
class Standby(Duty):
    """A backup supply on float, with a rare power cut, and one on each day of a busy season."""

    step_s: float = 600.0
    load_rate: float = 0.1
    ambient_c: float = 25.0
    seasons_c: float = 4.0
    cut_every_days: float = 90.0
    busy_days: tuple[float, float] = (0.0, 0.0)
    low_soc: tuple[float, float] = (0.08, 0.3)

    def drive(self, pack: Terminals, rng: Generator) -> Iterator[None]:
        next_cut = 1.0
        for day in count():
            self._set_weather(pack, rng)
            if day >= next_cut or self.busy_days[0] <= day < self.busy_days[1]:
                next_cut = day + self.cut_every_days * rng.uniform(0.6, 1.4)
                self._power_cut(pack, rng)
            if pack.soc < 0.9:
                self._charge_fully(pack, 0.2, self.step_s)
            while pack.time_s < (day + 1) * DAY_S:
                pack.charge(0.2 * pack.rated_ah, self.step_s, pack.float_v, 0.005 * pack.rated_ah)
            yield

    def _power_cut(self, pack: Terminals, rng: Generator) -> None:
        low_soc, load_a = rng.uniform(*self.low_soc), self.load_rate * pack.rated_ah
        while pack.soc > low_soc and pack.draw(-load_a * rng.uniform(0.8, 1.2), self.step_s):
            pass


@dataclass(frozen=True, kw_only=True)
class Robot(Duty):
    """Bursts of driving and regenerative braking, between top-ups that seldom finish."""

    step_s: float = 10.0
    load_rate: float = 0.5
    full_share: float = 0.3
    """The share of charges that go on to full."""
    empty_share: float = 0.05
    """The share of missions that go on until the BMS cuts off."""

    def drive(self, pack: Terminals, rng: Generator) -> Iterator[None]:
        while True:
            self._set_weather(pack, rng)
            if rng.random() < self.full_share:
                self._charge_fully(pack, 0.7, self.step_s)
                pack.rest(rng.uniform(0.2, 3) * HOUR_S, self.step_s)
            for _ in range(round(max(rng.uniform(0.7, 0.85) - pack.soc, 0) * HOUR_S / self.step_s)):
                pack.charge(0.7 * pack.rated_ah, self.step_s, pack.charge_v)
            self._mission(pack, rng)
            pack.rest(rng.uniform(60, 1800), self.step_s)
            yield

    def _mission(self, pack: Terminals, rng: Generator) -> None:
        dock_soc = -1.0 if rng.random() < self.empty_share else rng.uniform(0.2, 0.5)
        while pack.soc > dock_soc:
            cruise_a = self.load_rate * pack.rated_ah * rng.uniform(0.7, 1.5)
            # Speed up, cruise, brake and wait.
            legs = (-2.5, 8), (-1.0, rng.uniform(30, 240)), (0.8, 6), (-0.1, rng.uniform(10, 60))
            for factor, duration_s in legs:
                for _ in range(math.ceil(duration_s / self.step_s)):
                    if factor > 0:
                        pack.charge(factor * cruise_a, self.step_s, pack.charge_v)
                    elif not pack.draw(factor * cruise_a, self.step_s):
                        return


def _summer(time_s: float) -> float:
    """From -1 in midwinter to 1 in midsummer. A virtual life starts in spring."""
    return math.sin(2 * math.pi * time_s / YEAR_S)


def _bump(hours: Array, centre: float, width: float) -> Array:
    return np.exp(-(((hours - centre) / width) ** 2))
