"""Keeps points of the coulomb count, and closes them into episodes.

A discharge runs from a peak of the count to a trough, and each end closes an episode:

    open --the cell is empty--> emptied --charged back, or recovered--> open
    open --charged back, abandoned, or a gap--> open again, from a new peak
"""

from models.cycles.episode import AFTER_GAP, DEEP_SHARE, EMPTY, FULL, Ending, Episode, Points
from models.cycles.parameters import TRACKER
from models.cycles.state import CHARGING, DISCHARGING, TrackerState


class EpisodeRecorder:
    def __init__(self, state: TrackerState, rated_ah: float, recovered_v: float) -> None:
        self._state, self._rated_ah, self._recovered_v = state, rated_ah, recovered_v
        self.closed: list[Episode] = []
        """For the caller to take away."""

    def add_point(self, marks: int = 0) -> None:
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
        points.doubt_ah2.append(state.variance_ah2)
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

    def reach_empty(self, marks: int = 0) -> None:
        state = self._state
        self.add_point(EMPTY | marks)
        if self._is_discharging(TRACKER.point_share):
            self._emit("empty")
        state.emptied, state.empty.touched_s = True, None
        state.peak_ah = state.trough_ah = state.net_ah

    def keep_watch(self) -> None:
        """Close an episode after a day without one."""
        state = self._state
        if state.elapsed_s < state.next_watch_s:
            return
        abandoned = state.elapsed_s - state.trough_s >= TRACKER.watch_s / 2
        if abandoned and self._is_discharging():
            self._close_discharge()
        else:
            self._emit("watch")
        state.next_point_s = state.elapsed_s + TRACKER.point_s

    def break_off(self) -> None:
        """The record stops here. A shallow discharge may go on after the gap."""
        self.add_point()
        if self._state.emptied or self._is_discharging():
            self._close_discharge()
        elif self._is_discharging(TRACKER.reversal_share) and self._holds_a_deep_charge():
            self._emit("watch")  # The charge is read now, lest the next one hide it.

    def end(self) -> None:
        if self._state.points.marks:
            self._emit("end")

    def _follow_turns(self, marks: int) -> None:
        """A discharge runs from a peak of the count to a trough, whatever ripples lie between."""
        state = self._state
        risen_ah = state.net_ah - state.trough_ah
        if state.emptied and state.mode != CHARGING and state.volts > self._recovered_v:
            self._close_discharge()
            state.emptied = False
        elif risen_ah <= 0:
            if state.mode == DISCHARGING:
                state.trough_s = state.elapsed_s
            state.trough_ah = state.net_ah
        elif risen_ah >= TRACKER.reversal_share * self._rated_ah or (
            state.emptied and marks & FULL
        ):
            self._close_discharge()
            state.emptied = False
        elif state.net_ah > state.peak_ah and not state.emptied:
            self._close_discharge()

    def _is_discharging(self, least_share: float = DEEP_SHARE) -> bool:
        state = self._state
        depth_ah = state.peak_ah - state.trough_ah
        return not state.emptied and depth_ah >= least_share * self._rated_ah

    def _holds_a_deep_charge(self) -> bool:
        state, points = self._state, self._state.points
        if not points.marks:
            return False
        charged_ah = state.net_ah + state.out_ah - points.net_ah[0] - points.out_ah[0]
        return charged_ah >= DEEP_SHARE * self._rated_ah

    def _close_discharge(self) -> None:
        state = self._state
        if self._is_discharging():
            self._emit("discharge")
        state.peak_ah = state.trough_ah = state.net_ah

    def _emit(self, ended: Ending) -> None:
        state = self._state
        self.closed.append(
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
