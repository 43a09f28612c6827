"""What a gateway gets to see of a virtual pack: offset, noise, a dead band, steps and gaps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.sample import Sample
from firmware_bridge.simulator.chemistry import Array
from firmware_bridge.simulator.events import ClockStepped
from firmware_bridge.simulator.pack import PackTrace
from firmware_bridge.units import DAY_S, HOUR_S


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """Names that end in `_share` are shares of the 1C current."""

    offset_share: float = 0.0
    gain: float = 1.0
    charge_gain: float = 1.0
    """A further factor on charging current alone."""
    noise_share: float = 0.0005
    sampling_error: float = 0.0
    """The sd of a reading about its step's mean current, as a part of it: a snapshot's error."""
    dead_band_a: float = 0.0
    """A smaller current reads as 0."""
    step_a: float = 0.001
    step_w: float = 0.0
    """If set, power is logged in these steps, and the current is that over the logged voltage."""
    noise_v: float = 0.0005
    """For each cell."""
    step_v: float = 0.001
    """Of the pack's voltage. Cell voltages come in millivolts."""
    temperature: bool = True
    cell_voltages: bool = False
    cutoff_flag: bool = False
    gaps_a_day: float = 0.0
    gap_hours: tuple[float, float] = (1.1, 4.0)
    """Outages that come fairly regularly. In every kind of gap, use goes on unseen."""
    lapses_a_day: float = 0.0
    lapse_minutes: float = 25.0
    lapse_log_sd: float = 1.2
    """Gaps at random times, with this median length and a log-normal tail."""


class SensorReader:
    def __init__(
        self,
        sensor: Sensor,
        rated_ah: float,
        start_s: float,
        rng: np.random.Generator,
        clock_steps: Sequence[ClockStepped] = (),
    ) -> None:
        self._sensor = sensor
        self._rated_ah = rated_ah
        self._start_s = start_s
        self._rng = rng
        self._clock_steps = clock_steps
        self._gaps = _GapSchedule(self._outages()), _GapSchedule(self._lapses())

    def read(self, trace: PackTrace) -> list[Sample]:
        sensor = self._sensor
        seen = np.logical_and(*(gaps.outside(trace.time_s) for gaps in self._gaps))
        trace = PackTrace(*(column[seen] for column in trace))
        time_s = self._start_s + trace.time_s
        for step in self._clock_steps:
            time_s += step.step_s * (trace.time_s >= step.day * DAY_S)
        noise_v = sensor.noise_v * np.sqrt(trace.cells_v.shape[1])
        voltage_v = self._blur(trace.cells_v.sum(axis=1), noise_v, sensor.step_v)
        columns = (
            np.round(time_s, 3).tolist(),
            voltage_v.tolist(),
            self._read_current(trace, voltage_v).tolist(),
            self._blur(trace.temperature_c, 0.05, 0.1).tolist()
            if sensor.temperature
            else repeat(None),
            repeat(None),
            map(tuple, self._blur(trace.cells_v, sensor.noise_v, 0.001).tolist())
            if sensor.cell_voltages
            else repeat(()),
            ((trace.cut_off > 0) & sensor.cutoff_flag).tolist(),
        )
        return list(map(Sample, *columns))

    def _read_current(self, trace: PackTrace, logged_v: Array) -> Array:
        sensor, current_a = self._sensor, trace.current_a
        current_a = current_a * np.where(current_a > 0, sensor.charge_gain, 1) * sensor.gain
        if sensor.sampling_error:
            current_a *= self._rng.normal(1, sensor.sampling_error, len(current_a))
        current_a += sensor.offset_share * self._rated_ah
        current_a = self._blur(current_a, sensor.noise_share * self._rated_ah, sensor.step_a)
        current_a[np.abs(current_a) < sensor.dead_band_a] = 0.0
        if sensor.step_w:
            power_w = _quantise(current_a * trace.cells_v.sum(axis=1), sensor.step_w)
            current_a = _quantise(power_w / logged_v, 0.001)
        return current_a

    def _blur(self, values: Array, noise: float, step: float) -> Array:
        return _quantise(values + self._rng.normal(0, noise, values.shape), step)

    def _outages(self) -> Iterator[tuple[float, float]]:
        sensor, start_s = self._sensor, 0.0
        while sensor.gaps_a_day:
            start_s += self._rng.uniform(0.3, 1.7) * DAY_S / sensor.gaps_a_day
            yield start_s, start_s + self._rng.uniform(*sensor.gap_hours) * HOUR_S

    def _lapses(self) -> Iterator[tuple[float, float]]:
        sensor, end_s = self._sensor, 0.0
        while sensor.lapses_a_day:
            start_s = end_s + self._rng.exponential(DAY_S / sensor.lapses_a_day)
            factor = self._rng.lognormal(0, sensor.lapse_log_sd)
            end_s = start_s + 60 * sensor.lapse_minutes * factor
            yield start_s, end_s


class _GapSchedule:
    """Goes through gaps, each a start and an end, as time passes."""

    def __init__(self, gaps: Iterator[tuple[float, float]]) -> None:
        self._gaps = chain(gaps, repeat((math.inf, math.inf)))
        self._gap = next(self._gaps)

    def outside(self, time_s: Array) -> NDArray[np.bool_]:
        seen = np.ones(len(time_s), dtype=bool)
        while len(time_s) and self._gap[0] <= time_s[-1]:
            start_s, end_s = self._gap
            seen &= (time_s < start_s) | (time_s > end_s)
            if end_s > time_s[-1]:
                break
            self._gap = next(self._gaps)
        return seen


def _quantise(values: Array, step: float) -> Array:
    # Adding zero turns -0.0 into 0.0.
    return np.round(np.round(values / step) * step, 6) + 0.0
