"""Counts charge sample by sample, and finds full, empty and the steps of the load.

The mode follows the current, and a point is kept on each side of a change of mode that has lasted:

    discharging <-> resting <-> charging
"""

import math

from models.battery import Battery
from models.cycles.empty import EmptyDetector, EmptyLimits
from models.cycles.episode import AFTER_GAP, CUT_OFF, REST_C_RATE
from models.cycles.parameters import TRACKER
from models.cycles.plausibility import HIGHEST_CELL_V, LOWEST_CELL_V, plausible_temperature
from models.cycles.reading import Reading
from models.cycles.recorder import EpisodeRecorder
from models.cycles.sampling import BRISK_S
from models.cycles.state import CHARGING, DISCHARGING, RESTING, TrackerState


class ChargeIntegrator:
    def __init__(self, state: TrackerState, battery: Battery) -> None:
        self._state = state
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
        self.recorder = EpisodeRecorder(state, battery.rated_ah, self._limits.recovered_v)

    def take(self, sample: Reading, interval_s: float, new_share: float) -> None:
        """Advance by one sample, whose current flowed for `new_share` of the interval."""
        state, amps, pack_v = self._state, sample.current_a, sample.voltage_v
        if sample.cells_v or sample.cell_min_v or sample.cell_max_v:
            volts = self._cell_volts(sample)
            above_full_v = self._above_full_v(sample, volts)
        else:
            volts = pack_v / self._cells
            above_full_v = self._above_full_v(sample, volts) if volts >= self._full_v else -1.0
        rest_a = self._rest_a
        mode = CHARGING if amps > rest_a else DISCHARGING if amps < -rest_a else RESTING
        if mode != state.mode:
            self._change_mode(mode, interval_s)
        if above_full_v >= 0 or state.top_s:
            self._follow_full(above_full_v, volts, amps, interval_s)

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

        if mode == DISCHARGING:
            self._discharge(sample, interval_s)
        elif state.empty.touched_s is not None or volts <= self._limits.empty_v:
            self._pause_near_empty(mode)
        if sample.low_voltage_cutoff and not state.emptied and volts < self._full_v:
            early = state.empty.loaded_v > self._limits.empty_v + TRACKER.early_cut_off_v
            self.recorder.reach_empty(CUT_OFF if early else 0)
        if abs(net_ah - state.point_ah) >= self._point_ah or elapsed_s >= state.next_point_s:
            self._note_temperature(sample)
            self.recorder.add_point()
            self.recorder.keep_watch()

    def resume_at(self, sample: Reading) -> None:
        """Start counting afresh after a gap."""
        state = self._state
        self.break_off()
        if state.time_s != -math.inf:
            gap_s = max(sample.time_s - state.time_s, 0.0)
            state.gap_s += gap_s
            state.absent_s += min(gap_s, TRACKER.absence_s / 3)  # One may be a step of the clock.
        state.bms_soc_pct = sample.bms.soc_pct if sample.bms else None
        state.current_a, state.pack_v = sample.current_a, sample.voltage_v
        state.volts = volts = self._cell_volts(sample)
        state.mode, state.mode_since_s = RESTING, state.elapsed_s
        state.empty = EmptyDetector(light_v=HIGHEST_CELL_V, loaded_since_s=state.elapsed_s)
        if sample.current_a < -self._rest_a:
            state.mode = DISCHARGING
        state.emptied = state.emptied and volts <= self._limits.spent_v - TRACKER.still_empty_v
        state.loaded_s = state.load_current_s = 0.0
        state.time_s, state.temperature_c = sample.time_s, None
        # Nothing says that it has not been like this for long.
        state.top_s = TRACKER.full_s if self._above_full_v(sample, volts) >= 0 else 0.0
        self._note_temperature(sample)
        self.recorder.add_point(AFTER_GAP)
        if state.absent_s >= TRACKER.absence_s:
            state.next_watch_s = min(state.next_watch_s, state.elapsed_s)

    def break_off(self) -> None:
        """The record stops at the last sample."""
        state = self._state
        if state.time_s == -math.inf:
            return
        if not state.emptied and state.empty.ended_near_empty(self._limits, state.volts):
            self.recorder.reach_empty()
        self.recorder.break_off()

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

    def _change_mode(self, mode: int, interval_s: float) -> None:
        """Called before the sample is counted, so a point falls on the last one of the old mode."""
        state = self._state
        full = state.top_s >= TRACKER.full_s
        if state.elapsed_s - state.mode_since_s >= TRACKER.settled_s or (
            full and mode == DISCHARGING
        ):
            self.recorder.add_point()
            state.next_point_s = state.elapsed_s  # And one on the first of the new.
        if mode == DISCHARGING:
            state.empty.start_load(state.elapsed_s + interval_s, state.volts)
            if full and state.net_ah >= state.peak_ah - 0.1 * self._point_ah:
                # The load came on half-way through the interval, as the count supposes.
                state.loaded_s = state.load_current_s = -interval_s / 2
        state.mode, state.mode_since_s = mode, state.elapsed_s

    def _follow_full(
        self, above_full_v: float, volts: float, amps: float, interval_s: float
    ) -> None:
        state = self._state
        if above_full_v >= 0:
            is_clear = above_full_v >= TRACKER.clearly_full_v and interval_s > BRISK_S
            state.top_s += interval_s if state.top_s > 0 or is_clear else min(interval_s, BRISK_S)
        elif state.top_s < TRACKER.full_s:
            state.top_s = 0.0
        elif amps < -self._rest_a or volts < self._float_v:
            self.recorder.add_point()
            state.top_s = 0.0

    def _note_step(self, step_a: float, pack_v: float, interval_s: float, new_share: float) -> None:
        state = self._state
        step_va = (pack_v - state.pack_v) * step_a
        answered = step_va > self._least_ohm * step_a**2
        # A sample written at the instant of a step leaves no doubt of when it came.
        if new_share or answered:
            state.variance_ah2 += (step_a * interval_s / 3600) ** 2 / 12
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
        empty = state.empty.under_load(self._limits, state.elapsed_s, state.volts, load_a, drawn_ah)
        if empty and not state.emptied:
            self._note_temperature(sample)
            self.recorder.reach_empty()

    def _pause_near_empty(self, mode: int) -> None:
        state, detector = self._state, self._state.empty
        if mode == RESTING and state.volts <= self._limits.empty_v:
            # A drain too light to count as a load empties a cell all the same.
            empty = detector.under_load(self._limits, state.elapsed_s, state.volts, 0.0, 0.0)
        elif detector.load_has_ended(state.elapsed_s):
            empty = detector.ended_near_empty(self._limits, state.volts)
            detector.touched_s = None
        else:
            return
        if empty and not state.emptied:
            self.recorder.reach_empty()

    def _note_temperature(self, sample: Reading) -> None:
        if plausible_temperature(sample.temperature_c, self._state.temperature_c):
            self._state.temperature_c = sample.temperature_c
