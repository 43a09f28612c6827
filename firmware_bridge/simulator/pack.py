"""A string of virtual cells under a charger and a BMS, stepped through time.

Cells in series all pass the same charge, so one number is the state of every cell, and a step costs
the same for sixteen cells as for one. Inside, charge is a share of `size_ah` and current a C-rate.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from firmware_bridge.simulator.chemistry import Array, CellType, interpolate
from firmware_bridge.units import HOUR_S, ZERO_C_IN_K

_POINTS = 1200
_DRAWN = np.linspace(-0.05, 1.15, _POINTS + 1)
_FIRST_DRAWN = float(_DRAWN[0])
_POINTS_PER_SHARE = _POINTS / float(_DRAWN[-1] - _DRAWN[0])

_TRANSFER_S = 45.0
_DIFFUSION_S = 900.0
_ACTIVATION_K = 3000.0
_BISECTIONS = 14


@dataclass(frozen=True)
class CellConditions:
    """Each cell's present condition, relative to a new and perfect one."""

    lithium: Array
    """The lithium that can still move, which is the cell's capacity."""
    positive: Array
    negative: Array
    """What is left of each electrode."""
    resistance: Array
    imbalance: Array
    """The charge that each cell lacks when the fullest is full."""


class PackTrace(NamedTuple):
    """What really happened, a row a step."""

    time_s: Array
    current_a: Array
    temperature_c: Array
    cut_off: Array
    soc: Array
    cells_v: Array


class _Response(Struct, gc=False):
    """The end of a step, as straight lines in its rate: an offset, and then a slope."""

    surface: float
    surface_h: float
    """The charge drawn from the particles' surface."""
    drop_v: float
    ohms: float
    """The voltage drop."""
    lead: float
    lead_h: float
    """The surface's lead over the bulk."""
    ohmic: float
    """The part of `ohms` that acts at once."""
    chill: float
    """The Arrhenius factor on resistance."""


class Terminals(ABC):
    """What a duty drives: one pack, or several in parallel."""

    rated_ah: float
    ambient_c: float
    charge_v: float
    float_v: float
    """The charger's settings, for each cell."""
    time_s = 0.0
    longest_rest_s = 0.0

    @property
    @abstractmethod
    def soc(self) -> float: ...

    @abstractmethod
    def draw(self, current_a: float, duration_s: float) -> bool:
        """Pass a current for one step. False when the BMS ended the step early, at empty."""

    @abstractmethod
    def charge(
        self, offered_a: float, duration_s: float, limit_v: float, load_a: float = 0
    ) -> float:
        """One step on a charger that holds the mean cell to `limit_v`. Returns the current.

        Above the limit the charger gives nothing, and the battery feeds `load_a`.
        """

    def charge_fully(self, current_a: float, taper_a: float, step_s: float) -> None:
        """Constant current, then constant voltage until the current has fallen to `taper_a`."""
        while self.charge(current_a, step_s, self.charge_v) > min(taper_a, current_a / 2):
            pass

    def rest(self, duration_s: float, step_s: float) -> None:
        for _ in range(math.ceil(duration_s / step_s)):
            self.draw(0.0, step_s)
        self.longest_rest_s = max(self.longest_rest_s, duration_s)


class Pack(Terminals):
    def __init__(
        self, cell_type: CellType, cells: CellConditions, rated_ah: float, ambient_c: float
    ) -> None:
        self.cell_type = cell_type
        self.charge_v, self.float_v = cell_type.charge_v, cell_type.float_v
        self.rated_ah = self.size_ah = rated_ah
        self.ambient_c = self.temperature_c = ambient_c
        self.discharged_ah = 0.0
        # A bank warms and cools more slowly than a single small cell.
        self._thermal_s = 700 * rated_ah**0.4
        self._drawn = self._lead = self._transfer_v = 0.0
        self._branch = 0.0
        """From -1 on the discharge branch of the open-circuit curve to 1 on the charge branch."""
        self._offset_v = 0.0
        """What hysteresis and temperature add to the open-circuit voltage."""
        self._span = 1.0
        self._rows: list[tuple[float, ...]] = []
        self.set_cells(cells)

    @property
    def soc(self) -> float:
        return 1 - self._drawn / self._span

    @soc.setter
    def soc(self, soc: float) -> None:
        self._drawn = (1 - soc) * self._span

    def set_cells(self, cells: CellConditions) -> None:
        """Take on a new condition, at the same state of charge."""
        soc = self.soc
        spans = cells.lithium - cells.imbalance
        weakest = int(spans.argmin())
        self._span = float(spans[weakest])
        self.soc = soc

        # A cell is full when its positive electrode is out of lithium, and empty when its graphite
        # is. So lost lithium brings graphite's steps nearer to full, and no nearer to empty.
        drawn = _DRAWN + cells.imbalance[:, None]
        negative_soc = (cells.lithium[:, None] - drawn) / cells.negative[:, None]
        cell_type = self.cell_type
        self._cells_v = cell_type.open_circuit_v(1 - drawn / cells.positive[:, None], negative_soc)
        self._cells_hysteresis_v = interpolate(cell_type.hysteresis_v, negative_soc)
        self._hysteresis_v: list[float] = self._cells_hysteresis_v.mean(axis=0).tolist()
        mean_soc = negative_soc.mean(axis=0)
        self._v_per_k: list[float] = interpolate(cell_type.entropic_v_per_k, mean_soc).tolist()
        self._mean_v: list[float] = self._cells_v.mean(axis=0).tolist()
        self._highest_v: list[float] = self._cells_v.max(axis=0).tolist()
        self._weakest_v: list[float] = self._cells_v[weakest].tolist()
        self._resistance = float(cells.resistance.mean())
        self._resistance_shares = cells.resistance / self._resistance
        self._weakest_share = float(self._resistance_shares[weakest])

    def draw(self, current_a: float, duration_s: float) -> bool:
        rate = current_a / self.size_ah
        response = self._response(duration_s)
        if rate >= 0 or not self._is_empty(rate, response):
            self._advance(rate, duration_s, response)
            return True
        early_s = 0.0
        for _ in range(_BISECTIONS):
            middle_s = (early_s + duration_s) / 2
            if self._is_empty(rate, self._response(middle_s)):
                duration_s = middle_s
            else:
                early_s = middle_s
        self._advance(rate, duration_s, self._response(duration_s), cut_off=True)
        return False

    def charge(
        self, offered_a: float, duration_s: float, limit_v: float, load_a: float = 0
    ) -> float:
        response = self._response(duration_s)
        low, rate = -load_a / self.size_ah, offered_a / self.size_ah
        if self._is_over(rate, response, limit_v):
            high, rate = rate, low
            for _ in range(0 if self._is_over(low, response, limit_v) else _BISECTIONS):
                middle = (rate + high) / 2
                if self._is_over(middle, response, limit_v):
                    high = middle
                else:
                    rate = middle
        self._advance(rate, duration_s, response)
        return rate * self.size_ah

    def voltage_after(self, duration_s: float) -> Callable[[float], float]:
        """The mean cell's voltage at the end of a step, as a function of the step's current."""
        response = self._response(duration_s)
        curve, size_ah, offset_v = self._mean_v, self.size_ah, response.drop_v + self._offset_v
        return lambda current_a: (
            _look_up(curve, response.surface + response.surface_h * current_a / size_ah)
            + response.ohms * current_a / size_ah
            + offset_v
        )

    def force(self, current_a: float, duration_s: float) -> None:
        """Pass a current for one step, whatever the BMS's limits."""
        self._advance(current_a / self.size_ah, duration_s, self._response(duration_s))

    def check_up(self, load_rate: float, taper_rate: float, ambient_c: float) -> float:
        """The charge that a twin of this pack delivers from full to empty."""
        twin = copy.copy(self)
        twin._rows = []
        twin.charge_v = self.cell_type.charge_v
        twin.ambient_c = twin.temperature_c = ambient_c
        twin._lead = twin._transfer_v = twin.discharged_ah = 0.0
        twin.soc = 0.85
        twin.charge_fully(0.5 * self.rated_ah, taper_rate * self.rated_ah, 150)
        while twin.draw(-load_rate * self.rated_ah, HOUR_S / load_rate / 40):
            pass
        return twin.discharged_ah

    def take_trace(self) -> PackTrace:
        """The steps since the last call. Take them before the cells' condition changes."""
        rows = np.array(self._rows).reshape(-1, 8)
        self._rows = []
        time_s, current_a, temperature_c, cut_off, surface, drop_v, offset_v, branch = rows.T
        cells_v = np.array([np.interp(surface, _DRAWN, curve) for curve in self._cells_v]).T
        cells_v += np.outer(drop_v, self._resistance_shares) + offset_v[:, None]
        # Each cell has the hysteresis of its own charge state. The offset holds only their mean.
        own_v = self._cells_hysteresis_v[:, np.searchsorted(_DRAWN[:-1], surface)]
        cells_v += (branch * (own_v - own_v.mean(axis=0))).T
        return PackTrace(
            time_s, current_a, temperature_c, cut_off, 1 - surface / self._span, cells_v
        )

    def _response(self, duration_s: float) -> _Response:
        cell_type = self.cell_type
        chill = math.exp(_ACTIVATION_K * (1 / (self.temperature_c + ZERO_C_IN_K) - 1 / 298.15))
        transfer_left = math.exp(-duration_s / _TRANSFER_S)
        lead_left = math.exp(-duration_s / _DIFFUSION_S)
        lead = self._lead * lead_left
        lead_h = cell_type.diffusion_h * chill * (1 - lead_left)
        ohmic = cell_type.ohmic_ohm_ah * self._resistance * (0.6 + 0.4 * chill)
        transfer = cell_type.transfer_ohm_ah * self._resistance * chill * (1 - transfer_left)
        return _Response(
            surface=self._drawn - lead,
            surface_h=-duration_s / HOUR_S - lead_h,
            drop_v=self._transfer_v * transfer_left,
            ohms=ohmic + transfer,
            lead=lead,
            lead_h=lead_h,
            ohmic=ohmic,
            chill=chill,
        )

    def _is_empty(self, rate: float, response: _Response) -> bool:
        open_v = _look_up(self._weakest_v, response.surface + response.surface_h * rate)
        drop_v = (response.drop_v + response.ohms * rate) * self._weakest_share
        return open_v + drop_v + self._offset_v <= self.cell_type.cutoff_v

    def _is_over(self, rate: float, response: _Response, limit_v: float) -> bool:
        surface = response.surface + response.surface_h * rate
        rise_v = response.drop_v + response.ohms * rate + self._offset_v
        return (
            _look_up(self._mean_v, surface) + rise_v > limit_v
            or _look_up(self._highest_v, surface) + rise_v > self.cell_type.overvoltage_v
        )

    def _advance(
        self, rate: float, duration_s: float, response: _Response, cut_off: bool = False
    ) -> None:
        drop_v = response.drop_v + response.ohms * rate
        moved = rate * duration_s / HOUR_S
        self._drawn -= moved
        self._lead = response.lead + response.lead_h * rate
        self._transfer_v = drop_v - response.ohmic * rate
        self.time_s += duration_s
        if moved < 0:
            self.discharged_ah -= moved * self.size_ah
        settled_c = self.ambient_c + 40 * drop_v * rate
        self.temperature_c += (
            (settled_c - self.temperature_c) * duration_s / (duration_s + self._thermal_s)
        )
        self._rows.append(
            (
                self.time_s,
                rate * self.size_ah,
                self.temperature_c,
                cut_off,
                response.surface + response.surface_h * rate,
                drop_v,
                self._offset_v,
                self._branch,
            )
        )
        cell_type = self.cell_type
        crossed = 1 - math.exp(-abs(moved) / cell_type.hysteresis_share)
        self._branch += (math.copysign(1, moved) - self._branch) * crossed
        index = min(max(int((self._drawn - _FIRST_DRAWN) * _POINTS_PER_SHARE), 0), _POINTS)
        half_gap_v = self._hysteresis_v[index] + cell_type.cold_hysteresis_v * (response.chill - 1)
        entropic_v = self._v_per_k[index] * (self.temperature_c - 25)
        self._offset_v = self._branch * half_gap_v + entropic_v


def _look_up(curve: list[float], drawn: float) -> float:
    position = (drawn - _FIRST_DRAWN) * _POINTS_PER_SHARE
    if not 0 <= position < _POINTS:
        return curve[0 if position < 0 else -1]
    index = int(position)
    return curve[index] + (curve[index + 1] - curve[index]) * (position - index)
