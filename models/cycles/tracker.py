"""Counts charge, finds full, empty, rests and gaps, and thins the samples to episodes.

Two small state machines run side by side. The mode follows the current, and a point is kept on each
side of a change of mode that has lasted:

    discharging <-> resting <-> charging

A discharge runs from a peak of the coulomb count to a trough, and each end closes an episode:

    open --the cell is empty--> emptied --charged back, or recovered--> open
    open --charged back, abandoned, or a gap--> open again, from a new peak

This runs for every sample, so it is plain Python with constant work and memory. All that it
remembers is in `_TrackerState`, so the result is the same however the samples are split or resumed.
"""

import math
from collections.abc import Sequence

import msgspec
from msgspec import Struct, field

from models.battery import Battery
from models.cycles.empty import EmptyDetector, EmptyLimits
from models.cycles.episode import (
    AFTER_GAP,
    CUT_OFF,
    DEEP_SHARE,
    EMPTY,
    FULL,
    REST_C_RATE,
    Ending,
    Episode,
    Points,
)
from models.cycles.plausibility import (
    HIGHEST_CELL_V,
    LOWEST_CELL_V,
    Plausibility,
    plausible_temperature,
)
from models.cycles.reading import Reading
from models.cycles.sampling import BRISK_S, SamplingInterval, is_new_pace
from models.errors import ModelError

_DISCHARGING, _RESTING, _CHARGING = -1, 0, 1


class TrackerParameters(Struct, frozen=True):
    """Shares are of the rated capacity, and voltages are one cell's."""

    point_share: float = 0.02
    """A point is kept for this much charge, which resolves every bend of an OCV curve."""
    point_s: float = 1800.0
    """And at least this often."""
    most_points: int = 128
    """In one episode, which bounds the memory."""
    reversal_share: float = 0.03
    """This much charged back ends a discharge; regenerative braking gives less."""
    settled_s: float = 300.0
    """A mode that has lasted this long gets a point at its end. Pulses get none."""
    watch_s: float = 86400.0
    """Of operation with no episode, after which one is closed for the daily message."""
    absence_s: float = 30 * 86400.0
    """The same on the calendar, for a battery that is seldom switched on."""
    full_s: float = 60.0
    """A cell must look full for this long, which a pulse of charge does not."""
    clearly_full_v: float = 0.04
    """So far above `full_v`, one sample of a slow logger is enough."""
    float_v: float = 0.03
    """A full LFP cell stays full this far below `full_v`, where chargers float it."""
    taper_c_rate: float = 0.1
    """Above this current a charge has not finished."""
    taper_v_per_c: float = 1.0
    """What that last current adds to the voltage, with a margin."""
    step_c_rate: float = 0.05
    """The least step in current whose step in voltage stands clear of the noise."""
    longest_step_s: float = 330.0
    """Over a longer interval the state of charge moves the voltage too."""
    least_drop_v: float = 0.005
    """At 1C. A voltage that moves less was read before the current stepped."""
    early_cut_off_v: float = 0.35
    """A BMS that cuts off this far above `empty_v` leaves more than the count's own error."""
    still_empty_v: float = 0.2
    """After a gap, a cell this far below spent has not been charged meanwhile."""


TRACKER = TrackerParameters()


class _HeldBms(Struct, frozen=True):
    soc_pct: float | None


class _HeldSample(Struct, frozen=True):
    """A sample whose time does not follow on. The next one shows whether it was a stray."""

    time_s: float
    voltage_v: float
    current_a: float
    temperature_c: float | None
    load_current_a: float | None
    cells_v: tuple[float, ...]
    low_voltage_cutoff: bool
    cell_min_v: float | None = None
    cell_max_v: float | None = None
    bms: _HeldBms | None = None

    @classmethod
    def of(cls, sample: Reading) -> "_HeldSample":
        return msgspec.convert(sample, cls, from_attributes=True)


class _TrackerState(Struct):
    # The last sample. `volts` is of the cell that is nearest its limit.
    time_s: float = -math.inf
    pack_v: float = 0.0
    volts: float = 0.0
    current_a: float = 0.0
    temperature_c: float | None = None
    bms_soc_pct: float | None = None
    held: _HeldSample | None = None
    gap_marked: bool = False
    pace: SamplingInterval = field(default_factory=SamplingInterval)

    elapsed_s: float = 0.0
    net_ah: float = 0.0
    out_ah: float = 0.0
    doubt_ah2: float = 0.0
    gap_s: float = 0.0
    zero_s: float = 0.0
    loaded_s: float = 0.0
    load_current_s: float = 0.0
    step_va: float = 0.0
    step_a2: float = 0.0

    mode: int = _RESTING
    mode_since_s: float = 0.0
    top_s: float = 0.0
    """How long the cell has looked full."""
    watch: EmptyDetector = field(default_factory=EmptyDetector)
    emptied: bool = False
    """It reached empty, and has not been charged since."""
    peak_ah: float = 0.0
    trough_ah: float = 0.0
    trough_s: float = 0.0

    points: Points = field(default_factory=Points)
    point_ah: float = 0.0
    point_s: float = 0.0
    volt_seconds: float = 0.0
    next_point_s: float = 0.0
    next_watch_s: float = TRACKER.watch_s
    absent_s: float = 0.0
    """In gaps, since the watch was last set."""
    rejected: dict[str, int] = {}


class Tracker:
    def __init__(self, battery: Battery, saved: bytes | None = None) -> None:
        try:
            self._state = (
                _TrackerState()
                if saved is None
                else msgspec.msgpack.decode(saved, type=_TrackerState)
            )
        except msgspec.DecodeError as error:
            raise ModelError(f"the saved charge count is damaged: {error}") from error
        self._plausible = Plausibility(battery)
        self._limits = EmptyLimits(battery)
        self._cells = battery.cells
        self._full_v = battery.full_v
        self._float_v = (
            battery.full_v - TRACKER.float_v if battery.profile.has_plateau else math.inf
        )
        self._rated_ah = battery.rated_ah
        self._rest_a = REST_C_RATE * battery.rated_ah
        self._step_a = TRACKER.step_c_rate * battery.rated_ah
        self._point_ah = TRACKER.point_share * battery.rated_ah
        # Past its plateau LFP's voltage moves with its charge, which would pass for resistance.
        self._steps_below_v = battery.full_v if battery.profile.has_plateau else HIGHEST_CELL_V
        self._least_ohm = TRACKER.least_drop_v * battery.cells / battery.rated_ah
        self._closed: list[Episode] = []

    @property
    def rejected(self) -> dict[str, int]:
        """Samples left out, by reason."""
        return self._state.rejected

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def mark_gap(self) -> None:
        """Samples were lost before the next one, whatever its time says."""
        self._state.gap_marked = True

    def feed(self, samples: Sequence[Reading]) -> list[tuple[int, Episode]]:
        """The episodes that these samples close, each with the index of the sample that did."""
        state, closed, take, limits = self._state, self._closed, self._take, self._plausible
        lowest_v, highest_v, highest_a = limits.lowest_v, limits.highest_v, limits.highest_a
        found: list[tuple[int, Episode]] = []
        for index, sample in enumerate(samples):
            # A sound sample is spared the call.
            sound = lowest_v < sample.voltage_v < highest_v and abs(sample.current_a) < highest_a
            if not sound and (fault := limits.fault(sample)):
                self._reject(fault)
                continue
            interval_s = sample.time_s - state.time_s
            if 0 <= interval_s <= BRISK_S and state.held is None and not state.gap_marked:
                take(sample, interval_s, 0.5)
            else:
                self._take_irregular(sample)
            if closed:
                found += [(index, episode) for episode in closed]
                closed.clear()
        return found

    def close(self) -> list[Episode]:
        """The log has ended, and with it any open discharge."""
        self._break_off()
        if self._state.points.marks:
            self._emit("end")
        self._state.gap_marked = True
        episodes = self._closed.copy()
        self._closed.clear()
        return episodes

    def _reject(self, reason: str) -> None:
        self.rejected[reason] = self.rejected.get(reason, 0) + 1

    def _take_irregular(self, sample: Reading) -> None:
        state = self._state
        if not math.isfinite(sample.time_s):
            self._reject("no_time")
            return
        held, state.held = state.held, None
        if held is not None:
            self._settle(held, sample)
        if state.gap_marked or state.time_s == -math.inf:
            state.gap_marked = False
            self._resume_at(sample)
        elif self._is_gap(sample):
            state.held = _HeldSample.of(sample)
        else:
            self._take_slow(sample, sample.time_s - state.time_s)

    def _is_gap(self, sample: Reading) -> bool:
        state = self._state
        # A load that comes and goes may have come while nobody looked.
        restless = state.elapsed_s - state.mode_since_s < BRISK_S
        loads_a = abs(sample.current_a), abs(state.current_a), restless * state.watch.load_a
        c_rate = max(loads_a) / self._rated_ah
        return state.pace.is_gap(sample.time_s - state.time_s, state.elapsed_s, c_rate)

    def _settle(self, held: _HeldSample, sample: Reading) -> None:
        """The held sample was the first at a slower pace, the first after a gap, or a stray."""
        state = self._state
        before_s, after_s = held.time_s - state.time_s, sample.time_s - held.time_s
        if is_new_pace(before_s, after_s):
            state.pace.note(before_s, state.elapsed_s)
            self._take_slow(held, before_s)
        elif state.gap_marked or 0 <= after_s <= BRISK_S or self._is_gap(sample):
            self._resume_at(held)
        else:
            self._reject("stray_time")

    def _take_slow(self, sample: Reading, interval_s: float) -> None:
        state, pace = self._state, self._state.pace
        early = pace.came_early(interval_s, state.elapsed_s) and interval_s > BRISK_S
        if pace.is_hole(interval_s, state.elapsed_s):
            heavier_a = max(abs(sample.current_a), abs(state.current_a))
            state.doubt_ah2 += (heavier_a * interval_s / 3600) ** 2 / 3
        elif interval_s > BRISK_S:
            pace.note(interval_s, state.elapsed_s)
        self._take(sample, interval_s, 0.0 if early else 0.5)

    def _resume_at(self, sample: Reading) -> None:
        """Start counting afresh after a gap."""
        state = self._state
        self._break_off()
        if state.time_s != -math.inf:
            gap_s = max(sample.time_s - state.time_s, 0.0)
            state.gap_s += gap_s
            state.absent_s += min(gap_s, TRACKER.absence_s / 3)  # One may be a step of the clock.
        state.bms_soc_pct = sample.bms.soc_pct if sample.bms else None
        state.current_a, state.pack_v = sample.current_a, sample.voltage_v
        state.volts = volts = self._cell_volts(sample)
        state.mode, state.mode_since_s = _RESTING, state.elapsed_s
        state.watch = EmptyDetector(light_v=HIGHEST_CELL_V, loaded_since_s=state.elapsed_s)
        if sample.current_a < -self._rest_a:
            state.mode = _DISCHARGING
        state.emptied = state.emptied and volts <= self._limits.spent_v - TRACKER.still_empty_v
        state.loaded_s = state.load_current_s = 0.0
        state.time_s, state.temperature_c = sample.time_s, None
        # Nothing says that it has not been like this for long.
        state.top_s = TRACKER.full_s if self._above_full_v(sample, volts) >= 0 else 0.0
        self._note_temperature(sample)
        self._add_point(AFTER_GAP)
        if state.absent_s >= TRACKER.absence_s:
            state.next_watch_s = min(state.next_watch_s, state.elapsed_s)

    def _break_off(self) -> None:
        state = self._state
        if state.time_s == -math.inf:
            return
        if not state.emptied and state.watch.ended_near_empty(self._limits, state.volts):
            self._reach_empty()
        self._add_point()
        if state.emptied or self._is_discharging():  # A shallow one may go on after the gap.
            self._close_discharge()

    def _cell_volts(self, sample: Reading) -> float:
        """The weakest cell is the lowest on discharge and the highest on charge."""
        if cells_v := sample.cells_v:
            volts = max(cells_v) if sample.current_a > self._rest_a else min(cells_v)
            if LOWEST_CELL_V < volts < HIGHEST_CELL_V:
                return volts
        elif sample.cell_min_v and LOWEST_CELL_V < sample.cell_min_v < self._limits.spent_v:
            # The extremes often come in only some samples, so they count only near the limits.
            return sample.cell_min_v
        return sample.voltage_v / self._cells

    def _above_full_v(self, sample: Reading, volts: float) -> float:
        """How far the cell is above the voltage at which it is full, given its current."""
        c_rate = sample.current_a / self._rated_ah
        if c_rate > TRACKER.taper_c_rate:
            return -1.0
        highest_v = max(sample.cells_v) if sample.cells_v else sample.cell_max_v
        if highest_v and highest_v < HIGHEST_CELL_V:
            volts = max(volts, highest_v)
        return volts - self._full_v - (TRACKER.taper_v_per_c * c_rate if c_rate > 0 else 0.0)

    def _take(self, sample: Reading, interval_s: float, new_share: float) -> None:
        """Advance by one sample, whose current flowed for `new_share` of the interval."""
        state, amps, pack_v = self._state, sample.current_a, sample.voltage_v
        if sample.cells_v or sample.cell_min_v or sample.cell_max_v:
            volts = self._cell_volts(sample)
            above_full_v = self._above_full_v(sample, volts)
        else:
            volts = pack_v / self._cells
            above_full_v = self._above_full_v(sample, volts) if volts >= self._full_v else -1.0
        rest_a = self._rest_a
        mode = _CHARGING if amps > rest_a else _DISCHARGING if amps < -rest_a else _RESTING
        if mode != state.mode:
            self._change_mode(mode, interval_s)
        if above_full_v >= 0:
            sure = state.top_s > 0 or (
                above_full_v >= TRACKER.clearly_full_v and interval_s > BRISK_S
            )
            state.top_s += interval_s if sure else min(interval_s, BRISK_S)
        elif state.top_s and not (
            state.top_s >= TRACKER.full_s and amps >= -rest_a and volts >= self._float_v
        ):
            if state.top_s >= TRACKER.full_s:
                self._add_point()
            state.top_s = 0.0

        step_a = amps - state.current_a
        if abs(step_a) > self._step_a:
            self._note_step(step_a, pack_v, interval_s, new_share)
        moved_ah = (state.current_a + new_share * step_a) * interval_s / 3600
        state.net_ah = net_ah = state.net_ah + moved_ah
        state.elapsed_s = elapsed_s = state.elapsed_s + interval_s
        state.volt_seconds += (state.volts + new_share * (volts - state.volts)) * interval_s
        if not (amps and state.current_a):
            state.zero_s += interval_s * (
                (not amps) * new_share + (not state.current_a) * (1 - new_share)
            )
        state.bms_soc_pct = sample.bms.soc_pct if sample.bms else None
        state.time_s, state.pack_v, state.volts = sample.time_s, pack_v, volts
        state.current_a = amps
        if moved_ah < 0:
            state.out_ah -= moved_ah

        if mode == _DISCHARGING:
            self._discharge(sample, interval_s)
        elif state.watch.touched_s is not None or volts <= self._limits.empty_v:
            self._pause_near_empty(mode)
        if sample.low_voltage_cutoff and not state.emptied and volts < self._full_v:
            early = state.watch.loaded_v > self._limits.empty_v + TRACKER.early_cut_off_v
            self._reach_empty(CUT_OFF if early else 0)
        if abs(net_ah - state.point_ah) >= self._point_ah or elapsed_s >= state.next_point_s:
            self._note_temperature(sample)
            self._add_point()
            self._keep_watch()

    def _change_mode(self, mode: int, interval_s: float) -> None:
        """Called before the sample is counted, so a point falls on the last one of the old mode."""
        state = self._state
        full = state.top_s >= TRACKER.full_s
        if state.elapsed_s - state.mode_since_s >= TRACKER.settled_s or (
            full and mode == _DISCHARGING
        ):
            self._add_point()
            state.next_point_s = state.elapsed_s  # And one on the first of the new.
        if mode == _DISCHARGING:
            state.watch.start_load(state.elapsed_s + interval_s, state.volts)
            if full and state.net_ah >= state.peak_ah - 0.1 * self._point_ah:
                # The load came on half-way through the interval, as the count supposes.
                state.loaded_s = state.load_current_s = -interval_s / 2
        state.mode, state.mode_since_s = mode, state.elapsed_s

    def _note_step(self, step_a: float, pack_v: float, interval_s: float, new_share: float) -> None:
        state = self._state
        step_va = (pack_v - state.pack_v) * step_a
        answered = step_va > self._least_ohm * step_a**2
        # A sample written at the instant of a step leaves no doubt of when it came.
        if new_share or answered:
            state.doubt_ah2 += (step_a * interval_s / 3600) ** 2 / 12
        in_range = (
            self._limits.spent_v < max(pack_v, state.pack_v) / self._cells < self._steps_below_v
        )
        if answered and in_range and interval_s <= TRACKER.longest_step_s:
            state.step_va += step_va
            state.step_a2 += step_a * step_a

    def _discharge(self, sample: Reading, interval_s: float) -> None:
        state, load_a = self._state, -sample.current_a
        state.loaded_s += interval_s
        if not sample.load_current_a or abs(sample.load_current_a) > self._rest_a:
            state.load_current_s += interval_s
        drawn_ah = load_a * interval_s / 3600
        empty = state.watch.under_load(self._limits, state.elapsed_s, state.volts, load_a, drawn_ah)
        if empty and not state.emptied:
            self._note_temperature(sample)
            self._reach_empty()

    def _pause_near_empty(self, mode: int) -> None:
        state, watch = self._state, self._state.watch
        if mode == _RESTING and state.volts <= self._limits.empty_v:
            # A drain too light to count as a load empties a cell all the same.
            empty = watch.under_load(self._limits, state.elapsed_s, state.volts, 0.0, 0.0)
        elif watch.load_has_ended(state.elapsed_s):
            empty = watch.ended_near_empty(self._limits, state.volts)
            watch.touched_s = None
        else:
            return
        if empty and not state.emptied:
            self._reach_empty()

    def _note_temperature(self, sample: Reading) -> None:
        if plausible_temperature(sample.temperature_c, self._state.temperature_c):
            self._state.temperature_c = sample.temperature_c

    def _reach_empty(self, marks: int = 0) -> None:
        state = self._state
        self._add_point(EMPTY | marks)
        if self._is_discharging(TRACKER.point_share):
            self._emit("empty")
        state.emptied, state.watch.touched_s = True, None
        state.peak_ah = state.trough_ah = state.net_ah

    def _is_discharging(self, least_share: float = DEEP_SHARE) -> bool:
        state = self._state
        depth_ah = state.peak_ah - state.trough_ah
        return not state.emptied and depth_ah >= least_share * self._rated_ah

    def _close_discharge(self) -> None:
        state = self._state
        if self._is_discharging():
            self._emit("discharge")
        state.peak_ah = state.trough_ah = state.net_ah

    def _add_point(self, marks: int = 0) -> None:
        state, points = self._state, self._state.points
        if state.top_s >= TRACKER.full_s:
            marks |= FULL
        span_s = state.elapsed_s - state.point_s
        if span_s <= 0 and not marks & (EMPTY | AFTER_GAP):
            return
        if len(points.marks) >= TRACKER.most_points:
            self._emit("overflow")
            points = state.points
        points.elapsed_s.append(state.elapsed_s)
        points.net_ah.append(state.net_ah)
        points.out_ah.append(state.out_ah)
        points.doubt_ah2.append(state.doubt_ah2)
        points.voltage_v.append(state.volts)
        points.mean_v.append(state.volt_seconds / span_s if span_s > 1e-3 else state.volts)
        points.current_a.append(state.current_a)
        points.temperature_c.append(state.temperature_c)
        points.marks.append(marks)
        points.gap_s.append(state.gap_s)
        points.zero_s.append(state.zero_s)
        points.bms_soc_pct.append(state.bms_soc_pct)
        state.point_ah, state.point_s, state.volt_seconds = state.net_ah, state.elapsed_s, 0.0
        state.next_point_s = min(state.elapsed_s + TRACKER.point_s, state.next_watch_s)
        self._follow_turns(marks)

    def _follow_turns(self, marks: int) -> None:
        """A discharge runs from a peak of the count to a trough, whatever ripples lie between."""
        state = self._state
        risen_ah = state.net_ah - state.trough_ah
        if state.emptied and state.mode != _CHARGING and state.volts > self._limits.recovered_v:
            self._close_discharge()
            state.emptied = False
        elif risen_ah <= 0:
            if state.mode == _DISCHARGING:
                state.trough_s = state.elapsed_s
            state.trough_ah = state.net_ah
        elif risen_ah >= TRACKER.reversal_share * self._rated_ah or (
            state.emptied and marks & FULL
        ):
            self._close_discharge()
            state.emptied = False
        elif state.net_ah > state.peak_ah and not state.emptied:
            self._close_discharge()

    def _keep_watch(self) -> None:
        state = self._state
        if state.elapsed_s < state.next_watch_s:
            return
        abandoned = state.elapsed_s - state.trough_s >= TRACKER.watch_s / 2
        if abandoned and self._is_discharging():
            self._close_discharge()
        else:
            self._emit("watch")
        state.next_point_s = state.elapsed_s + TRACKER.point_s

    def _emit(self, ended: Ending) -> None:
        state = self._state
        self._closed.append(
            Episode(
                time_s=state.time_s,
                ended=ended,
                points=state.points,
                discharging=ended in ("watch", "overflow") and self._is_discharging(),
                loaded_s=state.loaded_s,
                load_current_s=state.load_current_s,
                step_va=state.step_va,
                step_a2=state.step_a2,
            )
        )
        state.points, state.step_va, state.step_a2 = Points(), 0.0, 0.0
        if ended != "overflow":
            state.next_watch_s, state.absent_s = state.elapsed_s + TRACKER.watch_s, 0.0
