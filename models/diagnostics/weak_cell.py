"""Raises `weak_cell` when one cell's voltage falls well below the others' as the pack discharges.

    sound --the lowest cell lags the median by more than the limit--> lagging
    lagging --it stops lagging, a charge or a gap--> sound
    lagging --for several samples and a minute--> weak (the alarm is on)
    weak --as low again, under as light a load, with the cell in step--> sound

Healthy cells also part near empty, and LFP cells near full, so the limit widens towards empty and
the top of an LFP charge is ignored. A weak cell hides while the pack is well charged, which is why
the alarm ends only where it began.

Many BMSs give only their lowest and highest cell. The rest of the pack then stands in for the
median, and the alarm names no cell.
"""

from collections.abc import Sequence

import msgspec
from msgspec import Struct, field

from models.battery import Battery
from models.cycles.reading import Reading
from models.diagnostics.scale_check import cells_add_up
from models.finding import Finding


class WeakCellParameters(Struct, frozen=True, kw_only=True):
    """The limits in volts depend on the chemistry, and are in its profile."""

    stride: int = 7
    """Samples between checks while no cell lags."""
    samples_to_start: int = 5
    seconds_to_start: float = 60.0
    """A BMS reads its cells in turn, so a step of load shows as a brief lag."""
    samples_to_end: int = 12
    resting_rate: float = 0.02
    """A larger charging current lifts a weak cell, so such samples are not judged."""
    sag_ohm_ah: float = 0.2
    """A generous resistance, to tell a low charge state from the sag under load."""
    like_voltage_v: float = 0.005
    like_load_rate: float = 0.03
    like_load_part: float = 0.25
    """How near a sample must be to the one that started the alarm, to count towards ending it."""
    pack_tolerance: float = 0.02
    """How far the pack's voltage may put its cells outside the BMS's lowest and highest."""
    spread_samples: int = 50
    """The memory of the running mean of the spread."""


WEAK_CELL = WeakCellParameters()


class _WeakCellState(Struct, gc=False):
    skip: int = 0
    spread_v: float | None = None
    suspect: int = 0
    lagging_samples: int = field(default=0, name="lagging_looks")
    lagging_since_s: float = 0.0
    weak_cell: int | None = None
    """While the alarm is on: counted from 1, or 0 if the BMS does not say which."""
    shown_at_v: float = 0.0
    shown_at_a: float = 0.0
    sound_samples: int = field(default=0, name="sound_looks")
    sound_on_slope: bool = False


class WeakCellDetector:
    def __init__(self, battery: Battery, saved: bytes | None = None) -> None:
        self._battery = battery
        self._limits = battery.profile.cell_lag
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
            cells_v = sample.cells_v or self._from_extremes(sample)
            if len(cells_v) > 1 and (finding := self._check(sample, cells_v)):
                findings.append((index, finding))
            index += 1 if state.lagging_samples else WEAK_CELL.stride
        state.skip = index - len(samples)
        return findings

    def mark_gap(self) -> None:
        self._state.lagging_samples = 0

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def _from_extremes(self, sample: Reading) -> tuple[float, ...]:
        """The lowest, a typical and the highest cell; none unless they fit the pack's voltage."""
        lowest_v, highest_v = sample.cell_min_v, sample.cell_max_v
        if lowest_v is None or highest_v is None:
            return ()
        rest_v = (sample.voltage_v - lowest_v) / (self._battery.cells - 1)
        slack_v = WEAK_CELL.pack_tolerance * rest_v
        if not lowest_v - slack_v <= rest_v <= highest_v + slack_v:
            return ()
        return lowest_v, min(max(rest_v, lowest_v), highest_v), highest_v

    def _check(self, sample: Reading, cells_v: tuple[float, ...]) -> Finding | None:
        state, limits = self._state, self._limits
        ordered_v = sorted(cells_v)
        median_v = ordered_v[len(cells_v) // 2]
        fits = not sample.cells_v or cells_add_up(sample)
        if not (ordered_v[0] > 0 and 2 < median_v < limits.top_v and fits):
            state.lagging_samples = 0
            return None
        below_knee_v = max(limits.knee_v - median_v, 0)
        if not below_knee_v or state.spread_v is None:
            self._note_spread(ordered_v[-1] - ordered_v[0])

        lag_v = median_v - ordered_v[0]
        limit_v = limits.lag_v + limits.widening * below_knee_v
        charging = sample.current_a > WEAK_CELL.resting_rate * self._battery.rated_ah
        if state.weak_cell is not None:
            return None if charging else self._while_weak(sample, median_v, lag_v, limit_v)
        if charging or lag_v <= limit_v:
            state.lagging_samples = 0
            return None
        return self._while_lagging(sample, cells_v, median_v, limit_v)

    def _note_spread(self, spread_v: float) -> None:
        usual_v = spread_v if self._state.spread_v is None else self._state.spread_v
        self._state.spread_v = usual_v + (spread_v - usual_v) / WEAK_CELL.spread_samples

    def _while_lagging(
        self, sample: Reading, cells_v: tuple[float, ...], median_v: float, limit_v: float
    ) -> Finding | None:
        state = self._state
        cell, lag_v = cells_v.index(min(cells_v)) + 1, median_v - min(cells_v)
        # Two weak cells may take turns at being the lowest.
        still_lags = (
            state.lagging_samples
            and state.suspect <= len(cells_v)
            and median_v - cells_v[state.suspect - 1] > limit_v
        )
        if not still_lags or sample.time_s < state.lagging_since_s:
            state.suspect, state.lagging_samples, state.lagging_since_s = cell, 0, sample.time_s
        state.lagging_samples += 1
        lagging_s = sample.time_s - state.lagging_since_s
        too_few = state.lagging_samples < WEAK_CELL.samples_to_start
        if too_few or lagging_s < WEAK_CELL.seconds_to_start:
            return None
        state.weak_cell = cell if sample.cells_v else 0
        state.lagging_samples = state.sound_samples = 0
        state.shown_at_v, state.shown_at_a = median_v, sample.current_a
        message = (
            f"{_name(state.weak_cell)} is {lag_v * 1000:.0f} mV below the others and will empty "
            "first: check its connections, balance the pack, and replace the cell if this comes "
            "back"
        )
        return Finding("weak_cell", True, message, round(lag_v, 4), round(limit_v, 4), "V")

    def _while_weak(
        self, sample: Reading, median_v: float, lag_v: float, limit_v: float
    ) -> Finding | None:
        state, rated_ah = self._state, self._battery.rated_ah
        # A heavier load reaches the same voltage at a higher charge, where a weak cell hides.
        load_a = abs(state.shown_at_a)
        load_margin_a = WEAK_CELL.like_load_rate * rated_ah + WEAK_CELL.like_load_part * load_a
        as_before = (
            median_v <= state.shown_at_v + WEAK_CELL.like_voltage_v
            and abs(sample.current_a - state.shown_at_a) <= load_margin_a
        )
        if lag_v > limit_v:
            state.sound_samples, state.sound_on_slope = 0, False
        elif lag_v < self._limits.lag_v / 2:
            state.sound_samples += as_before
            sag_v = WEAK_CELL.sag_ohm_ah * abs(sample.current_a) / rated_ah
            state.sound_on_slope |= median_v + sag_v < self._limits.slope_v
        if state.sound_samples < WEAK_CELL.samples_to_end or not state.sound_on_slope:
            return None
        message = f"{_name(state.weak_cell)} keeps up with the others again"
        state.weak_cell, state.sound_on_slope = None, False
        return Finding("weak_cell", False, message, round(lag_v, 4), round(limit_v, 4), "V")


def _name(cell: int | None) -> str:
    return f"cell {cell}" if cell else "the lowest cell"
