"""Raises `weak_cell` when one cell's voltage falls well below the others' as the pack discharges.

Healthy cells also part near empty, and LFP cells near full, so the limit widens towards empty and
the top of an LFP charge is ignored. A weak cell hides while the pack is well charged, so the alarm
ends only when the pack has been as low again, under as light a load, with the cell in step.
"""

from collections.abc import Sequence

import msgspec
from msgspec import Struct

from models.battery import Battery
from models.cycles.reading import Reading
from models.diagnostics.scale_check import cells_add_up
from models.finding import Finding

_STRIDE = 7
_LOOKS_TO_START = 5
_SECONDS_TO_START = 60.0
_LOOKS_TO_END = 12
_RESTING_RATE = 0.02
_SAG_V_A_C = 0.2
_SPREAD_MEMORY = 50


class _Limits(Struct, frozen=True):
    lag_v: float
    knee_v: float
    widening: float
    """Volts of further lag allowed for each volt that the middle cell is below the knee."""
    top_v: float = 4.5
    slope_v: float = 4.5
    """Below this the curve slopes, so that a cell with less charge must show."""


_LIMITS = {
    "lfp": _Limits(0.05, 3.23, 4.0, top_v=3.36, slope_v=3.25),
    "nmc": _Limits(0.07, 3.5, 2.0),
    "nca": _Limits(0.07, 3.4, 2.0),
    "lco": _Limits(0.07, 3.72, 2.0),
}


class _WeakCellState(Struct):
    skip: int = 0
    spread_v: float | None = None
    suspect: int = 0
    lagging_looks: int = 0
    lagging_since_s: float = 0.0
    weak_cell: int | None = None
    """Counted from 1, while the alarm is on."""
    shown_at_v: float = 0.0
    shown_at_a: float = 0.0
    sound_looks: int = 0
    sound_on_slope: bool = False


class WeakCellDetector:
    def __init__(self, battery: Battery, saved: bytes | None = None) -> None:
        self._battery = battery
        self._limits = _LIMITS[battery.chemistry or "lco"]
        self._state = (
            msgspec.msgpack.decode(saved, type=_WeakCellState) if saved else _WeakCellState()
        )

    @property
    def spread_v(self) -> float | None:
        """The usual span from lowest to highest cell, away from full and empty."""
        return self._state.spread_v

    def feed(self, samples: Sequence[Reading]) -> list[tuple[int, Finding]]:
        """Each start or end of the alarm, with the index of the sample that showed it."""
        if self._battery.cells == 1:
            return []
        state = self._state
        findings = []
        index = state.skip
        while index < len(samples):
            sample = samples[index]
            if len(sample.cells_v) > 1 and (finding := self._look(sample)):
                findings.append((index, finding))
            index += 1 if state.lagging_looks else _STRIDE
        state.skip = index - len(samples)
        return findings

    def mark_gap(self) -> None:
        self._state.lagging_looks = 0

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def _look(self, sample: Reading) -> Finding | None:
        state, limits = self._state, self._limits
        cells_v = sorted(sample.cells_v)
        middle_v = cells_v[len(cells_v) // 2]
        if not (cells_v[0] > 0 and 2 < middle_v < limits.top_v and cells_add_up(sample)):
            state.lagging_looks = 0
            return None
        below_knee_v = max(limits.knee_v - middle_v, 0)
        if not below_knee_v or state.spread_v is None:
            self._note_spread(cells_v[-1] - cells_v[0])

        lag_v = middle_v - cells_v[0]
        limit_v = limits.lag_v + limits.widening * below_knee_v
        charging = sample.current_a > _RESTING_RATE * self._battery.rated_ah
        if state.weak_cell is not None:
            return None if charging else self._while_weak(sample, middle_v, lag_v, limit_v)
        if charging or lag_v <= limit_v:
            state.lagging_looks = 0
            return None
        return self._while_lagging(sample, middle_v, lag_v, limit_v)

    def _note_spread(self, spread_v: float) -> None:
        usual_v = spread_v if self._state.spread_v is None else self._state.spread_v
        self._state.spread_v = usual_v + (spread_v - usual_v) / _SPREAD_MEMORY

    def _while_lagging(
        self, sample: Reading, middle_v: float, lag_v: float, limit_v: float
    ) -> Finding | None:
        state = self._state
        cell = sample.cells_v.index(min(sample.cells_v)) + 1
        # Two weak cells may take turns at being the lowest.
        still_lags = (
            state.lagging_looks
            and state.suspect <= len(sample.cells_v)
            and middle_v - sample.cells_v[state.suspect - 1] > limit_v
        )
        if not still_lags or sample.time_s < state.lagging_since_s:
            state.suspect, state.lagging_looks, state.lagging_since_s = cell, 0, sample.time_s
        state.lagging_looks += 1
        lagging_s = sample.time_s - state.lagging_since_s
        if state.lagging_looks < _LOOKS_TO_START or lagging_s < _SECONDS_TO_START:
            return None
        state.weak_cell, state.lagging_looks, state.sound_looks = cell, 0, 0
        state.shown_at_v, state.shown_at_a = middle_v, sample.current_a
        message = (
            f"cell {cell} is {lag_v * 1000:.0f} mV below the others and will empty first: "
            "check its connections, balance the pack, and replace the cell if this comes back"
        )
        return Finding("weak_cell", True, message, round(lag_v, 4), round(limit_v, 4), "V")

    def _while_weak(
        self, sample: Reading, middle_v: float, lag_v: float, limit_v: float
    ) -> Finding | None:
        state = self._state
        # A heavier load reaches the same voltage at a higher charge, where a weak cell hides.
        load_margin_a = 0.03 * self._battery.rated_ah + 0.25 * abs(state.shown_at_a)
        as_before = (
            middle_v <= state.shown_at_v + 0.005
            and abs(sample.current_a - state.shown_at_a) <= load_margin_a
        )
        if lag_v > limit_v:
            state.sound_looks, state.sound_on_slope = 0, False
        elif lag_v < self._limits.lag_v / 2:
            state.sound_looks += as_before
            sag_v = _SAG_V_A_C * abs(sample.current_a) / self._battery.rated_ah
            state.sound_on_slope |= middle_v + sag_v < self._limits.slope_v
        if state.sound_looks < _LOOKS_TO_END or not state.sound_on_slope:
            return None
        message = f"cell {state.weak_cell} keeps up with the others again"
        state.weak_cell, state.sound_on_slope = None, False
        return Finding("weak_cell", False, message, round(lag_v, 4), round(limit_v, 4), "V")
