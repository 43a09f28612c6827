"""State of charge from voltage, on an open-circuit curve that the battery's own use refines."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from models.battery import Battery
from models.capacity.layout import OpenCircuitCurve
from models.capacity.trace import Trace, Vector

SLOW_SHARE = 0.6
"""The polarisation that builds over minutes, as a share of the drop that a load step shows."""
TYPICAL_DROP_V = 0.08
"""A load step's drop at 1C, for a battery that has shown none."""

_SLOW_S = 900.0
_HYSTERESIS_SHARE = 0.1
_READING_SD_V = 0.003
_METER_SD_V = 0.008
_GRID = 126
_TAIL = 7.0
"""Degrees of freedom, for which the density falls as the fourth power."""
_PLATEAU = (0.76, 0.9)
# The rest of a plateau's offset is put down to the cell, and may not hold lower down.
_PLATEAU_SHARE = 0.7
_PLATEAUS_KEPT = 10
_CURVE_SD_SOC = 0.012
_TOP_ABOVE_FULL_V = 0.06
_KNOTS = 21
_SHIPPED_WEIGHT = 1 / 0.03**2
_MOST_WEIGHT = 1 / 0.007**2


class Refinement(Struct):
    """What this battery's state of charge has been found to be, less what the curve says."""

    shift: list[float] = []
    weight: list[float] = []
    """Both at even steps of the curve's state of charge."""
    plateau_v: float = 0.0
    """How much higher than the curve's this battery's plateau reads."""
    plateaus: int = 0


class SocReadings(NamedTuple):
    """Each of shape (points,)."""

    shipped: Vector
    soc: Vector
    """The same, refined."""
    sd: Vector
    rested: NDArray[np.bool_]
    open_v: Vector
    load_sd_v: Vector
    """What the load and the charge before add to the doubt of `open_v`."""


class SocCurve:
    """The state of charge is 0 at this battery's `empty_v`, and 1 when it is full."""

    def __init__(self, curve: OpenCircuitCurve, battery: Battery, refinement: Refinement) -> None:
        self._volts = np.array(curve.voltage_v)
        limits_v = (battery.empty_v, battery.full_v + _TOP_ABOVE_FULL_V)
        bottom, top = np.interp(limits_v, self._volts, curve.soc)
        self._soc = (np.array(curve.soc) - bottom) / max(top - bottom, 0.05)
        self._grid = np.linspace(self._soc[0], self._soc[-1], _GRID)
        self._grid_v = np.interp(self._grid, self._soc, self._volts)
        self._grid_variance = np.gradient(self._grid_v) ** 2 / 4
        self._sd_v = curve.sd_v
        self._hysteresis_v = battery.profile.hysteresis_v
        self._has_plateau = battery.profile.has_plateau
        self._rated_ah = battery.rated_ah
        self._knots = np.linspace(0, 1, _KNOTS)
        self._own = refinement
        if not refinement.shift:
            refinement.shift, refinement.weight = [0.0] * _KNOTS, [0.0] * _KNOTS

    def volts_at(self, soc: float) -> float:
        return float(np.interp(soc, self._soc, self._volts))

    def read(self, run: Trace, cell_ohm: float | None) -> SocReadings:
        open_v, load_sd_v, history_sd_v = self._open_circuit(run, cell_ohm)
        passing_sd_v = np.hypot(load_sd_v, history_sd_v)
        meter_sd_v = _METER_SD_V if self._has_plateau and not self._own.plateaus else _READING_SD_V
        sd_v = np.hypot(passing_sd_v, math.hypot(self._sd_v, meter_sd_v))
        shipped, spread = self._posterior(open_v - _PLATEAU_SHARE * self._own.plateau_v, sd_v)
        refined = shipped + np.interp(shipped, self._knots, self._own.shift)
        sd = np.hypot(spread, _CURVE_SD_SOC)
        return SocReadings(shipped, refined, sd, load_sd_v < _READING_SD_V, open_v, passing_sd_v)

    def calibrate(self, readings: SocReadings, rough_soc: Vector) -> None:
        """LFP's upper plateau is the same in every cell, so it shows the voltmeter's error."""
        good = (rough_soc > _PLATEAU[0]) & (rough_soc < _PLATEAU[1])
        good &= readings.load_sd_v < 2 * _METER_SD_V
        if not (self._has_plateau and good.any()):
            return
        above_v = readings.open_v[good] - np.interp(rough_soc[good], self._soc, self._volts)
        found_v = float(np.clip(np.median(above_v), -5 * _METER_SD_V, 5 * _METER_SD_V))
        self._own.plateaus = min(self._own.plateaus + 1, _PLATEAUS_KEPT)
        self._own.plateau_v += (found_v - self._own.plateau_v) / self._own.plateaus

    def refine(self, shipped: Vector, true_soc: Vector, sd: Vector) -> None:
        """Take readings whose true state of charge a count has given."""
        nearest = np.clip(np.rint(shipped * (_KNOTS - 1)).astype(int), 0, _KNOTS - 1)
        for knot in np.unique(nearest).tolist():
            here = nearest == knot
            weights = 1 / sd[here] ** 2
            found = float((true_soc - shipped)[here] @ weights / weights.sum())
            # Readings of one pass share their errors, so together they count as their best.
            weight, before = float(weights.max()), self._own.weight[knot]
            share = weight / (weight + before + _SHIPPED_WEIGHT)
            self._own.shift[knot] += share * (found - self._own.shift[knot])
            self._own.weight[knot] = min(before + weight, _MOST_WEIGHT)

    def _posterior(self, open_v: Vector, sd_v: Vector) -> tuple[Vector, Vector]:
        """Mean and sd of the state of charge, every state being as likely beforehand.

        The errors have Student's heavy tails, so a plateau nearby shows in the spread.
        """
        volts = np.clip(open_v, self._grid_v[0], self._grid_v[-1])[:, None]
        variance = sd_v[:, None] ** 2 + self._grid_variance
        base = 1 + (volts - self._grid_v) ** 2 / (_TAIL * variance)
        weights = 1 / (np.square(np.square(base)) * np.sqrt(variance))
        weights /= weights.sum(axis=1, keepdims=True)
        mean = weights @ self._grid
        return mean, np.sqrt(np.maximum(weights @ self._grid**2 - mean**2, 0.0))

    def _open_circuit(self, run: Trace, cell_ohm: float | None) -> tuple[Vector, Vector, Vector]:
        """The voltage less polarisation and hysteresis, and the sd that each of those leaves."""
        ohm = cell_ohm or TYPICAL_DROP_V / self._rated_ah
        slow_a, charged, unknown = self._memory(run)
        quick_v, slow_v = ohm * run.current_a, SLOW_SHARE * ohm * slow_a
        open_v = run.voltage_v - quick_v - slow_v - self._hysteresis_v * charged
        load_sd_v = (0.3 if cell_ohm else 1.0) * np.abs(quick_v) + np.abs(slow_v)
        history_sd_v = 0.4 * self._hysteresis_v * charged + 0.02 * unknown
        return open_v, load_sd_v, history_sd_v

    def _memory(self, run: Trace) -> tuple[Vector, Vector, Vector]:
        """The recent current, how far the last moves were charges, and how much went unseen."""
        settled = np.exp(-np.diff(run.elapsed_s) / _SLOW_S).tolist()
        moved = np.diff(run.net_ah) / (_HYSTERESIS_SHARE * self._rated_ah)
        kept = np.exp(-np.abs(moved)).tolist()
        slow_a, charged = [float(run.current_a[0])], [0.5]
        for amps, old, same in zip(run.segments[1].tolist(), settled, kept, strict=True):
            slow_a.append(amps + old * (slow_a[-1] - amps))
            charged.append((amps > 0) + same * (charged[-1] - (amps > 0)))
        return np.array(slow_a), np.array(charged), np.cumprod([1.0, *settled])
