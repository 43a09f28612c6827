"""Tells a cell that is out of balance from one that has lost capacity or gained resistance.

At the top of a charge, a cell's lag (see `cell_lags`) is the room left in it. Low in a discharge,
it is the charge left in it. The two add up to how much more it holds than the pack delivers:

                            room at the top    left at the bottom    sum
    a cell that is low          10 Ah                 0              10 Ah, as for the others
    a cell that is worn          0                    0               0, and the others 10 Ah

The smallest sum is what balancing would give back. A sum well under the others' is lost capacity.
An LFP cell that ends a charge on its plateau hides its room, and is taken to hold as much as the
cells that filled. Resistance is fitted to the steps in load, and its drop is taken off first.

Inside, charge is a share of the rated capacity, and current a C-rate.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import msgspec
from msgspec import Struct, field

from models.battery import Battery
from models.cycles.reading import Reading
from models.diagnostics.cell_lags import BALANCE, Sweep
from models.diagnostics.scale_check import cells_add_up
from models.stats import median

CellFinding = Literal["balanced", "imbalance", "worn", "resistance"]


class CellDiagnosis(Struct, frozen=True):
    finding: CellFinding | None = None
    cell: int | None = None
    """The one that the finding is about, counted from 1."""
    recoverable_ah: float | None = None


def _diagnose_lags(
    known_room: Mapping[int, float], left: Sequence[float], battery: Battery
) -> CellDiagnosis:
    """Wear or imbalance, whichever costs more charge."""
    usual = median(each + left[cell] for cell, each in known_room.items())
    room = [known_room.get(cell, max(usual - each, 0)) for cell, each in enumerate(left)]
    unused = [top + bottom for top, bottom in zip(room, left, strict=True)]
    recoverable = min(unused) - min(room) - min(left)
    if not battery.profile.has_plateau:
        # A charger sets the pack's voltage, so a low cell makes it overfill the others a little.
        recoverable -= min(sum(room) / len(room) - min(room), BALANCE.headroom_share)
    recoverable_ah = (
        recoverable * battery.rated_ah if recoverable >= BALANCE.imbalance_share else 0.0
    )
    if median(unused) - min(unused) >= max(BALANCE.worn_share, recoverable):
        return CellDiagnosis("worn", unused.index(min(unused)) + 1, recoverable_ah)
    if recoverable_ah:
        usual_room = median(room)
        furthest = max(room, key=lambda each: abs(each - usual_room))
        return CellDiagnosis("imbalance", room.index(furthest) + 1, recoverable_ah)
    return CellDiagnosis("balanced", None, recoverable_ah)


class _RunningMeans(Struct):
    """One for each cell. They are plain means at first, and then forget."""

    values: list[float] = []
    count: int = 0

    def add(self, values: Sequence[float], memory: int) -> None:
        self.count = min(self.count + 1, memory)
        pairs = zip(self.values or values, values, strict=True)
        self.values = [old + (new - old) / self.count for old, new in pairs]


class _CellBalanceState(Struct, gc=False):
    settings: str = ""
    time_s: float | None = None
    charge: float = 0.0
    """Since the last point, of which the next two are the readings."""
    rate: float = 0.0
    cells_v: tuple[float, ...] = ()
    sweep: Sweep = field(default_factory=Sweep)
    room: dict[int, float] = {}
    """At the latest full charge, of the cells that showed it."""
    left: _RunningMeans = field(default_factory=_RunningMeans)
    room_when_left: dict[int, float] = {}
    deepest_v: float = math.inf
    """The state of balance, and the depth, for which `left` holds."""
    by_charge: CellDiagnosis = field(default_factory=CellDiagnosis)
    step_products: _RunningMeans = field(default_factory=_RunningMeans)
    """Of dV dI for each cell, and last of dI dI."""


class CellBalanceEstimator:
    """Its memory grows with the number of cells, and not with time."""

    def __init__(self, battery: Battery, saved: bytes | None = None) -> None:
        settings = f"{battery.cells} {battery.chemistry} {battery.rated_ah}"
        state = msgspec.msgpack.decode(saved, type=_CellBalanceState) if saved else None
        self._state = state if state and state.settings == settings else _CellBalanceState(settings)
        self._battery = battery

    def feed(self, samples: Sequence[Reading]) -> None:
        state, battery = self._state, self._battery
        if battery.cells == 1:
            return
        for sample in samples:
            if len(sample.cells_v) != battery.cells:
                continue
            if state.time_s is not None:
                step_s = sample.time_s - state.time_s
                charge = sample.current_a * step_s / 3600 / battery.rated_ah
                if 0 <= step_s <= BALANCE.longest_step_s and abs(charge) < 1:
                    state.charge += charge
                else:
                    self.mark_gap()
            state.time_s = sample.time_s
            if abs(state.charge) >= BALANCE.point_share or self._is_topping_out(sample):
                self._add_point(sample)

    def mark_gap(self) -> None:
        self._end_sweep(self._state.sweep.sign)
        self._state.time_s, self._state.charge, self._state.cells_v = None, 0.0, ()

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def diagnosis(self) -> CellDiagnosis:
        """Resistance is named only where no cell is worn or out of balance."""
        found, ohms = self._state.by_charge, self._resistances()
        resistive = ohms and max(ohms) > BALANCE.high_resistance * median(ohms) > 0
        if resistive and found.cell is None:
            return CellDiagnosis("resistance", ohms.index(max(ohms)) + 1, found.recoverable_ah)
        return found

    def _is_topping_out(self, sample: Reading) -> bool:
        before_v = self._state.cells_v
        return (
            self._state.charge > 0
            and bool(before_v)
            and max(sample.cells_v) > max(*before_v, self._battery.full_v) + BALANCE.point_v
        )

    def _add_point(self, sample: Reading) -> None:
        state, highest_v = self._state, self._battery.profile.highest_v
        cells_v, rate = sample.cells_v, sample.current_a / self._battery.rated_ah
        if not (min(cells_v) > 1 and max(cells_v) < highest_v and cells_add_up(sample)):
            return
        self._fit_resistances(cells_v, rate)
        state.sweep.passed += state.sweep.sign * state.charge
        state.charge, state.rate, state.cells_v = 0.0, rate, cells_v
        sweep = state.sweep
        if sweep.passed < sweep.furthest - BALANCE.reversal_share:
            self._end_sweep(-sweep.sign)
            state.sweep.passed = state.sweep.furthest = sweep.furthest - sweep.passed
        elif sweep.passed > BALANCE.longest_sweep_share:
            state.sweep = Sweep(sweep.sign)
        elif sweep.passed > sweep.furthest:
            sweep.furthest = sweep.passed
            if sweep.passed >= BALANCE.settling_share and sweep.sign * rate > 0:
                ohms = self._resistances() or [BALANCE.usual_ohm_ah] * len(cells_v)
                sweep.add_point(cells_v, rate, ohms, self._battery)

    def _end_sweep(self, next_sign: int) -> None:
        state, battery = self._state, self._battery
        sweep, state.sweep = state.sweep, Sweep(next_sign)
        complete, full_v = len(sweep.lags) == battery.cells, battery.full_v
        if sweep.sign < 0:
            if complete and state.room and sweep.furthest >= BALANCE.shortest_discharge_share:
                self._add_discharge(
                    [lag for _, lag in sorted(sweep.lags.items())], -sweep.volts[-1]
                )
        elif (complete or battery.profile.has_plateau) and sweep.lags and sweep.volts[-1] >= full_v:
            state.room = sweep.lags

    def _add_discharge(self, left: list[float], lowest_v: float) -> None:
        state, bands = self._state, self._battery.profile.bands
        lowest_v = max(lowest_v, bands.bottom_v)
        if lowest_v < state.deepest_v - bands.swing_v or self._balance_has_changed():
            state.left, state.deepest_v = _RunningMeans(), math.inf
            state.room_when_left = state.room
        state.deepest_v = min(state.deepest_v + bands.swing_v / BALANCE.deepest_fades_in, lowest_v)
        if lowest_v < state.deepest_v + bands.swing_v:
            state.left.add(left, BALANCE.sweeps_remembered)
            state.by_charge = _diagnose_lags(state.room, state.left.values, self._battery)

    def _balance_has_changed(self) -> bool:
        now, then = self._state.room, self._state.room_when_left
        return now.keys() != then.keys() or any(
            abs(now[cell] - then[cell]) > BALANCE.imbalance_share for cell in now
        )

    def _fit_resistances(self, cells_v: Sequence[float], rate: float) -> None:
        state, limits = self._state, self._battery.profile.cell_lag
        step = rate - state.rate
        if not state.cells_v or abs(step) < BALANCE.least_step_rate:
            return
        # Towards the ends, the charge between two points moves a cell more than the step does.
        both_v = (*cells_v, *state.cells_v)
        if limits.knee_v < min(both_v) and max(both_v) < limits.top_v:
            jumps = [now - then for now, then in zip(cells_v, state.cells_v, strict=True)]
            products = [each * step for each in (*jumps, step)]
            state.step_products.add(products, BALANCE.steps_remembered)

    def _resistances(self) -> list[float]:
        """In ohm Ah; empty until there have been enough steps."""
        products = self._state.step_products
        if products.count < BALANCE.least_steps:
            return []
        return [each / products.values[-1] for each in products.values[:-1]]
