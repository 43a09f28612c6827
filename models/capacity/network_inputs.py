"""What the NARX networks see of a charge or discharge.

Everything is per cell and relative to the rated capacity, so it carries across packs and sizes.
"""

import math
from dataclasses import dataclass

import numpy as np

from models.battery import Battery
from models.capacity.layout import Factor, Projection
from models.capacity.ocv import TYPICAL_DROP_V
from models.capacity.trace import Trace, Vector, diffs
from models.cycles.episode import EMPTY, FULL, Episode
from models.stats import median

SHORTEST_WINDOW = 0.15
"""Of the rated capacity."""
FEWEST_POINTS = 5
VOLTAGE_BINS = 12
VOLTAGE_INPUTS = (*(f"bin_{number}_v" for number in range(VOLTAGE_BINS)), "end_v")
WINDOW_INPUTS = (
    *VOLTAGE_INPUTS,
    "log_charge",
    "log_c_rate",
    "unevenness",
    "drop_v",
    "drop_known",
    "starts_anchored",
    "ends_anchored",
)
"""The inputs of a window network, before its PCA. Saved models depend on this order."""

_STEADY_SHARE = 0.05
"""How well a current must be held to count as constant."""
_SAMPLES_A_BIN = 4
_POSITIONS = (np.arange(VOLTAGE_BINS * _SAMPLES_A_BIN) + 0.5) / (VOLTAGE_BINS * _SAMPLES_A_BIN)


def full_factors(leg: Trace, episode: Episode, battery: Battery) -> dict[Factor, float] | None:
    """Gao's five times (section 2.1), each multiplied by the C-rate.

    None unless the discharge ran from full to empty at a constant current.
    """
    if len(leg) < FEWEST_POINTS or not (leg.starts_full and leg.ends_empty):
        return None
    # The load may have stopped just before the last sample.
    loads_a = -leg.current_a[1:-1]
    load_a = median(loads_a.tolist())
    duration_s = float(leg.elapsed_s[-1] - leg.elapsed_s[0])
    if load_a <= 0 or np.abs(loads_a - load_a).mean() > _STEADY_SHARE * load_a:
        return None
    if abs(episode.loaded_s - duration_s) > 2 * _STEADY_SHARE * duration_s:
        return None
    # The load came on somewhere between two samples, which the first segment's charge shows.
    times_s = leg.elapsed_s - leg.elapsed_s[1] + (leg.net_ah[0] - leg.net_ah[1]) * 3600 / load_a
    times_s[0] = 0.0
    times_s[-1] = times_s[-2] + (leg.net_ah[-2] - leg.net_ah[-1]) * 3600 / load_a
    lowest_v = np.minimum.accumulate(leg.voltage_v)
    seconds: dict[Factor, float] = {
        "to_empty": times_s[-1],
        "to_knee": float(np.interp(-battery.profile.knee_v, -lowest_v, times_s)),
        "load_current": episode.load_current_s,
        "output_current": episode.loaded_s,
    }
    if not np.isnan(leg.temperature_c).all():
        seconds["to_hottest"] = times_s[::-1][np.nanargmax(leg.temperature_c[::-1])]
    return {name: float(s) / 3600 * load_a / battery.rated_ah for name, s in seconds.items()}


@dataclass(frozen=True, eq=False)
class Window:
    """The stretch of the voltage curve that a charge or discharge crossed."""

    moved_ah: float
    voltage_v: Vector
    """Over equal parts of the charge moved, then at the end; all as if at the mean load."""
    load_a: float
    unevenness: float
    """The load's mean deviation, as a share of it."""
    drop_v: float | None
    """The load times the cell's resistance, if a load step has shown that."""
    anchored: tuple[bool, bool]
    """Whether it began, and ended, at full or empty."""

    def features(self, rated_ah: float) -> Vector:
        """In the order of `WINDOW_INPUTS`."""
        named = dict(zip(VOLTAGE_INPUTS, self.voltage_v.tolist(), strict=True)) | {
            "log_charge": math.log(self.moved_ah / rated_ah),
            "log_c_rate": math.log(self.load_a / rated_ah),
            "unevenness": self.unevenness,
            "drop_v": self.drop_v or 0.0,
            "drop_known": self.drop_v is not None,
            "starts_anchored": self.anchored[0],
            "ends_anchored": self.anchored[1],
        }
        return np.array([named[name] for name in WINDOW_INPUTS])


def window_of(
    leg: Trace, moved_ah: float, cell_ohm: float | None, rated_ah: float
) -> Window | None:
    """`moved_ah` is the leg's charge, with the sensor's errors taken out. None if it is short."""
    if len(leg) < FEWEST_POINTS or moved_ah * np.sign(leg.moved_ah) < SHORTEST_WINDOW * rated_ah:
        return None
    direction = math.copysign(1.0, moved_ah)
    volts, amps = leg.segments
    load_a = leg.mean_load_a()
    ohm = cell_ohm or TYPICAL_DROP_V / rated_ah
    level_v = volts + ohm * (direction * load_a - amps)
    reached = np.maximum.accumulate((leg.net_ah - leg.net_ah[0]) / leg.moved_ah)
    onward = diffs(reached) > 1e-3
    if onward.sum() < FEWEST_POINTS - 1 or load_a <= 0:
        return None
    start_v, end_v = leg.voltage_v[[0, -1]] + ohm * (direction * load_a - leg.current_a[[0, -1]])
    middles, level_v = ((reached[1:] + reached[:-1]) / 2)[onward], level_v[onward]
    if direction * leg.current_a[0] < load_a / 2:
        start_v = level_v[0]
    fine_v = np.interp(_POSITIONS, [0, *middles, 1], [start_v, *level_v, end_v])
    unevenness = np.abs(direction * amps - load_a) @ diffs(reached) / load_a
    first, last = (EMPTY, FULL) if direction > 0 else (FULL, EMPTY)
    return Window(
        abs(moved_ah),
        np.append(fine_v.reshape(VOLTAGE_BINS, -1).mean(axis=1), end_v),
        load_a,
        float(unevenness),
        cell_ohm and cell_ohm * load_a,
        (bool(leg.marks[0] & first), bool(leg.marks[-1] & last)),
    )


def project(projection: Projection, features: Vector) -> Vector:
    """Shape (..., features) to shape (..., components)."""
    return (features - np.array(projection.mean)) @ np.array(projection.axes).T
