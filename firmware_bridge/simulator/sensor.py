"""What a gateway gets to see of a virtual pack: offset, noise, coarse steps and gaps."""

from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.sample import Sample
from firmware_bridge.simulator.chemistry import Array
from firmware_bridge.simulator.pack import DAY_S, HOUR_S, PackTrace


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """Names that end in `_share` are shares of the 1C current."""

    offset_share: float = 0.0
    gain: float = 1.0
    charge_gain: float = 1.0
    """A further factor on charging current alone."""
    noise_share: float = 0.0005
    step_a: float = 0.001
    noise_v: float = 0.0005
    """For each cell."""
    step_v: float = 0.001
    """Of the pack's voltage. Cell voltages come in millivolts."""
    temperature: bool = True
    cell_voltages: bool = False
    cutoff_flag: bool = False
    gaps_a_day: float = 0.0
    gap_hours: tuple[float, float] = (1.1, 4.0)


class SensorReader:
    def __init__(
        self, sensor: Sensor, rated_ah: float, start_s: float, rng: np.random.Generator
    ) -> None:
        self._sensor = sensor
        self._rated_ah = rated_ah
        self._start_s = start_s
        self._rng = rng
        self._gap = self._gap_after(0.0)

    def read(self, trace: PackTrace) -> list[Sample]:
        sensor = self._sensor
        seen = self._outside_gaps(trace.time_s)
        time_s, current_a, temperature_c, cut_off, cells_v = (column[seen] for column in trace)

        current_a = current_a * np.where(current_a > 0, sensor.charge_gain, 1) * sensor.gain
        current_a += sensor.offset_share * self._rated_ah
        noise_v = sensor.noise_v * np.sqrt(cells_v.shape[1])
        columns = (
            np.round(self._start_s + time_s, 3).tolist(),
            self._blur(cells_v.sum(axis=1), noise_v, sensor.step_v),
            self._blur(current_a, sensor.noise_share * self._rated_ah, sensor.step_a),
            self._blur(temperature_c, 0.05, 0.1) if sensor.temperature else repeat(None),
            repeat(None),
            map(tuple, self._blur(cells_v, sensor.noise_v, 0.001))
            if sensor.cell_voltages
            else repeat(()),
            ((cut_off > 0) & sensor.cutoff_flag).tolist(),
        )
        return list(map(Sample, *columns))

    def _blur(self, values: Array, noise: float, step: float) -> list[Any]:
        noisy = values + self._rng.normal(0, noise, values.shape)
        # Adding zero turns -0.0 into 0.0.
        return (np.round(np.round(noisy / step) * step, 6) + 0.0).tolist()

    def _outside_gaps(self, time_s: Array) -> NDArray[np.bool_]:
        seen = np.ones(len(time_s), dtype=bool)
        while len(time_s) and self._gap[0] <= time_s[-1]:
            start_s, end_s = self._gap
            seen &= (time_s < start_s) | (time_s > end_s)
            if end_s > time_s[-1]:
                break
            self._gap = self._gap_after(start_s)
        return seen

    def _gap_after(self, time_s: float) -> tuple[float, float]:
        if not self._sensor.gaps_a_day:
            return np.inf, np.inf
        start_s = time_s + self._rng.uniform(0.3, 1.7) * DAY_S / self._sensor.gaps_a_day
        return start_s, start_s + self._rng.uniform(*self._sensor.gap_hours) * HOUR_S
