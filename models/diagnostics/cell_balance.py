"""Tells a cell that is out of balance from one that has lost capacity or gained resistance.

Cells in series pass the same charge, and follow the same curve. So a cell's *lag* behind the
leading cell can be read in Ah: it is the charge that has passed since the leader had the voltage
that this cell has now. That needs no OCV table, and holds wherever the curve is steep enough.

At the top of a charge, a cell's lag is the room left in it. Low in a discharge, it is the charge
left in it. The two add up to how much more it holds than the pack delivers:

                            room at the top    left at the bottom    sum
    a cell that is low          10 Ah                 0              10 Ah, as for the others
    a cell that is worn          0                    0               0, and the others 10 Ah

The smallest sum is what balancing would give back. A sum well under the others' is lost capacity.
An LFP cell that ends a charge on its plateau hides its room, and is taken to hold as much as the
cells that filled. Resistance is fitted to the steps in load, and its drop is taken off first.

Inside, charge is a share of the rated capacity, and current a C-rate.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import msgspec
from msgspec import Struct, field

from models.battery import Battery
from models.cycles.reading import Reading
from models.diagnostics.scale_check import cells_add_up

CellFinding = Literal["balanced", "imbalance", "worn", "resistance"]


class CellDiagnosis(Struct, frozen=True):
    finding: CellFinding | None = None
    cell: int | None = None
    """The one that the finding is about, counted from 1."""
    recoverable_ah: float | None = None


class CellBalanceParameters(Struct, frozen=True, kw_only=True):
    point_share: float = 0.005
    """The charge between points, so that the work follows the use and not the sample rate."""
    point_v: float = 0.02
    """Near full, a rise of this much also makes a point, since LFP's top is that short."""
    longest_step_s: float = 1000.0
    """A longer step is a gap, which ends the run."""
    reversal_share: float = 0.05
    """A run outlasts a smaller reversal, such as a cloud or braking."""
    settling_share: float = 0.1
    """Until this much has passed, hysteresis moves the voltage more than the charge state does."""
    shortest_discharge_share: float = 0.3
    """Lost capacity hardly shows in a shallower discharge."""
    longest_run_share: float = 3.0
    """More is a wrong scale, and must not grow the curve without bound."""
    cell_error_v: float = 0.003
    """How well a BMS's channels agree."""
    load_error_ohm_ah: float = 0.05
    """The slow polarisation that the fitted resistance misses, when two loads are compared."""
    widest_lag_share: float = 0.04
    """A lag that this error leaves more uncertain was read on a plateau, and is not used."""
    top_share: float = 0.04
    """The length of the rise at the top of a plateau."""
    runs_remembered: int = 3
    deepest_fades_in: int = 20
    """Lost capacity shows best low down, so a deep discharge outranks this many shallower ones."""
    headroom_share: float = 0.04
    """What a cell with no plateau takes between a charger's voltage and its BMS's limit."""
    usual_ohm_ah: float = 0.1
    """Stands in for the resistances until they have been fitted."""
    least_step_rate: float = 0.03
    least_steps: int = 20
    steps_remembered: int = 200
    """Resistance is fitted to steps in load, each of which moves a cell by a few millivolts."""
    imbalance_share: float = 0.025
    """Less is within the error of the lags, and is given as 0."""
    worn_share: float = 0.05
    high_resistance: float = 1.7
    """Matched cells differ by about 2 % in capacity, and with their busbars by 40 % in ohms."""


CELL_BALANCE_DEFAULTS = CellBalanceParameters()


def _median(values: Iterable[float]) -> float:
    """The `statistics` module would cost the resident process half a megabyte."""
    ordered = sorted(values)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def _diagnose_lags(
    known_room: Mapping[int, float],
    left: Sequence[float],
    battery: Battery,
    tuning: CellBalanceParameters = CELL_BALANCE_DEFAULTS,
) -> CellDiagnosis:
    """Wear or imbalance, whichever costs more charge."""
    usual = _median(each + left[cell] for cell, each in known_room.items())
    room = [known_room.get(cell, max(usual - each, 0)) for cell, each in enumerate(left)]
    unused = [top + bottom for top, bottom in zip(room, left, strict=True)]
    recoverable = min(unused) - min(room) - min(left)
    if not battery.profile.has_plateau:
        # A charger sets the pack's voltage, so a low cell makes it overfill the others a little.
        recoverable -= min(sum(room) / len(room) - min(room), tuning.headroom_share)
    recoverable_ah = (
        recoverable * battery.rated_ah if recoverable >= tuning.imbalance_share else 0.0
    )
    if _median(unused) - min(unused) >= max(tuning.worn_share, recoverable):
        return CellDiagnosis("worn", unused.index(min(unused)) + 1, recoverable_ah)
    if recoverable_ah:
        usual_room = _median(room)
        furthest = max(room, key=lambda each: abs(each - usual_room))
        return CellDiagnosis("imbalance", room.index(furthest) + 1, recoverable_ah)
    return CellDiagnosis("balanced", None, recoverable_ah)


class _Sweep(Struct):
    """A charge or a discharge. Multiplied by `sign`, both charge and voltage rise along it."""

    sign: int = -1
    passed: float = 0.0
    furthest: float = 0.0
    charges: list[float] = []
    volts: list[float] = []
    rates: list[float] = []
    """The leading cell's curve."""
    lags: dict[int, float] = {}
    """Each cell's latest reading that was sharp enough."""

    def rate_at(self, volts: float) -> float:
        return self.rates[bisect_left(self.volts, volts)]

    def lag_range(self, volts: float, error_v: float) -> tuple[float, float] | None:
        """The least and the most charge that has passed since the leader had this voltage."""
        if volts - error_v <= self.volts[0]:
            return None
        return self._since(volts + error_v), self._since(volts - error_v)

    def _since(self, volts: float) -> float:
        after = bisect_left(self.volts, volts)
        if after == len(self.volts):
            return 0.0
        part = (self.volts[after] - volts) / (self.volts[after] - self.volts[after - 1])
        step = self.charges[after] - self.charges[after - 1]
        return self.passed - self.charges[after] + part * step


class _RunningMeans(Struct):
    """One for each cell. They are plain means at first, and then forget."""

    values: list[float] = []
    count: int = 0

    def add(self, values: Sequence[float], memory: int) -> None:
        self.count = min(self.count + 1, memory)
        pairs = zip(self.values or values, values, strict=True)
        self.values = [old + (new - old) / self.count for old, new in pairs]


class _CellBalanceState(Struct):
    settings: str = ""
    time_s: float | None = None
    charge: float = 0.0
    """Since the last point, of which the next two are the readings."""
    rate: float = 0.0
    cells_v: tuple[float, ...] = ()
    run: _Sweep = field(default_factory=_Sweep)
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

    def __init__(
        self,
        battery: Battery,
        saved: bytes | None = None,
        tuning: CellBalanceParameters = CELL_BALANCE_DEFAULTS,
    ) -> None:
        settings = f"{battery.cells} {battery.chemistry} {battery.rated_ah}"
        state = msgspec.msgpack.decode(saved, type=_CellBalanceState) if saved else None
        self._state = state if state and state.settings == settings else _CellBalanceState(settings)
        self._battery = battery
        self._tuning = tuning

    def feed(self, samples: Sequence[Reading]) -> None:
        state, battery, tuning = self._state, self._battery, self._tuning
        if battery.cells == 1:
            return
        full_v = battery.full_v * battery.cells
        for sample in samples:
            if len(sample.cells_v) != battery.cells:
                continue
            if state.time_s is not None:
                step_s = sample.time_s - state.time_s
                charge = sample.current_a * step_s / 3600 / battery.rated_ah
                if 0 <= step_s <= tuning.longest_step_s and abs(charge) < 1:
                    state.charge += charge
                else:
                    self.mark_gap()
            state.time_s = sample.time_s
            if abs(state.charge) >= tuning.point_share or self._is_topping_out(sample, full_v):
                self._add_point(sample)

    def mark_gap(self) -> None:
        self._end_run(self._state.run.sign)
        self._state.time_s, self._state.charge, self._state.cells_v = None, 0.0, ()

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def diagnosis(self) -> CellDiagnosis:
        """Resistance is named only where no cell is worn or out of balance."""
        found, ohms = self._state.by_charge, self._resistances()
        resistive = ohms and max(ohms) > self._tuning.high_resistance * _median(ohms) > 0
        if resistive and found.cell is None:
            return CellDiagnosis("resistance", ohms.index(max(ohms)) + 1, found.recoverable_ah)
        return found

    def _is_topping_out(self, sample: Reading, full_v: float) -> bool:
        before_v = self._state.cells_v
        return (
            sample.voltage_v > 0.98 * full_v
            and self._state.charge > 0
            and bool(before_v)
            and max(sample.cells_v) > max(*before_v, self._battery.full_v) + self._tuning.point_v
        )

    def _add_point(self, sample: Reading) -> None:
        state, tuning, highest_v = self._state, self._tuning, self._battery.profile.highest_v
        cells_v, rate = sample.cells_v, sample.current_a / self._battery.rated_ah
        if not (min(cells_v) > 1 and max(cells_v) < highest_v and cells_add_up(sample)):
            return
        self._fit_resistances(cells_v, rate)
        state.run.passed += state.run.sign * state.charge
        state.charge, state.rate, state.cells_v = 0.0, rate, cells_v
        run = state.run
        if run.passed < run.furthest - tuning.reversal_share:
            self._end_run(-run.sign)
            state.run.passed = state.run.furthest = run.furthest - run.passed
        elif run.passed > tuning.longest_run_share:
            state.run = _Sweep(run.sign)
        elif run.passed > run.furthest:
            run.furthest = run.passed
            if run.passed >= tuning.settling_share and run.sign * rate > 0:
                self._read_lags(run, cells_v, rate)

    def _read_lags(self, run: _Sweep, cells_v: Sequence[float], rate: float) -> None:
        tuning = self._tuning
        ohms = self._resistances() or [tuning.usual_ohm_ah] * len(cells_v)
        volts = [run.sign * (v - r * rate) for v, r in zip(cells_v, ohms, strict=True)]
        leader_v = max(volts)
        # A lighter load than before hides the curve, until the voltage has caught up.
        if run.volts and leader_v <= run.volts[-1]:
            return
        run.charges.append(run.passed)
        run.volts.append(leader_v)
        run.rates.append(rate)
        error_v = tuning.cell_error_v + (max(ohms) - _median(ohms)) * abs(rate)
        for cell, cell_v in enumerate(volts):
            load_error_v = tuning.load_error_ohm_ah * abs(rate - run.rate_at(cell_v))
            lag = run.lag_range(cell_v, error_v + load_error_v)
            if lag and lag[1] - lag[0] <= tuning.widest_lag_share:
                run.lags[cell] = (lag[0] + lag[1]) / 2

    def _end_run(self, next_sign: int) -> None:
        state, battery, tuning = self._state, self._battery, self._tuning
        run, state.run = state.run, _Sweep(next_sign)
        complete = len(run.lags) == battery.cells
        if run.sign < 0:
            if complete and state.room and run.furthest >= tuning.shortest_discharge_share:
                self._add_discharge([lag for _, lag in sorted(run.lags.items())], -run.volts[-1])
        elif run.lags and run.volts[-1] >= battery.full_v:
            if battery.profile.has_plateau:
                # Lost lithium moves the step just as imbalance does, so only the very top tells.
                state.room = {c: lag for c, lag in run.lags.items() if lag < tuning.top_share}
            elif complete:
                state.room = run.lags

    def _add_discharge(self, left: list[float], lowest_v: float) -> None:
        state, tuning, bands = self._state, self._tuning, self._battery.profile.bands
        lowest_v = max(lowest_v, bands.bottom_v)
        if lowest_v < state.deepest_v - bands.swing_v or self._balance_has_changed():
            state.left, state.room_when_left, state.deepest_v = (
                _RunningMeans(),
                state.room,
                math.inf,
            )
        state.deepest_v = min(state.deepest_v + bands.swing_v / tuning.deepest_fades_in, lowest_v)
        if lowest_v < state.deepest_v + bands.swing_v:
            state.left.add(left, tuning.runs_remembered)
            state.by_charge = _diagnose_lags(state.room, state.left.values, self._battery, tuning)

    def _balance_has_changed(self) -> bool:
        now, then, tuning = self._state.room, self._state.room_when_left, self._tuning
        return any(
            abs(now.get(cell, tuning.top_share) - then.get(cell, tuning.top_share))
            > tuning.imbalance_share
            for cell in now | then
        )

    def _fit_resistances(self, cells_v: Sequence[float], rate: float) -> None:
        state, limits = self._state, self._battery.profile.cell_lag
        step = rate - state.rate
        if not state.cells_v or abs(step) < self._tuning.least_step_rate:
            return
        # Towards the ends, the charge between two points moves a cell more than the step does.
        both_v = (*cells_v, *state.cells_v)
        if limits.knee_v < min(both_v) and max(both_v) < limits.top_v:
            jumps = [now - then for now, then in zip(cells_v, state.cells_v, strict=True)]
            products = [each * step for each in (*jumps, step)]
            state.step_products.add(products, self._tuning.steps_remembered)

    def _resistances(self) -> list[float]:
        """In ohm Ah; empty until there have been enough steps."""
        products = self._state.step_products
        if products.count < self._tuning.least_steps:
            return []
        return [each / products.values[-1] for each in products.values[:-1]]
