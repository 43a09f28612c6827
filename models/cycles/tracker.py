"""The way into the sample path: rejects bad samples, and tells a gap from a slow logger.

A sample whose time does not follow on is held, until the next one shows what it was.
"""

import math
from collections.abc import Sequence

import msgspec

from models.battery import Battery
from models.cycles.episode import Episode
from models.cycles.integrator import ChargeIntegrator
from models.cycles.plausibility import Plausibility
from models.cycles.reading import Reading
from models.cycles.sampling import BRISK_S, is_new_pace
from models.cycles.state import HeldSample, TrackerState
from models.errors import ModelError


class Tracker:
    def __init__(self, battery: Battery, saved: bytes | None = None) -> None:
        try:
            self._state = (
                TrackerState()
                if saved is None
                else msgspec.msgpack.decode(saved, type=TrackerState)
            )
        except msgspec.DecodeError as error:
            raise ModelError(f"the saved charge count is damaged: {error}") from error
        self._plausible = Plausibility(battery)
        self._integrator = ChargeIntegrator(self._state, battery)
        self._rated_ah = battery.rated_ah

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
        state, closed = self._state, self._integrator.recorder.closed
        take, fault_of = self._integrator.take, self._plausible.fault
        found: list[tuple[int, Episode]] = []
        for index, sample in enumerate(samples):
            if fault := fault_of(sample):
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
        recorder = self._integrator.recorder
        self._integrator.break_off()
        recorder.end()
        self.mark_gap()
        episodes, recorder.closed = recorder.closed, []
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
            self._integrator.resume_at(sample)
        elif self._is_gap(sample):
            state.held = HeldSample.of(sample)
        else:
            self._take_slow(sample, sample.time_s - state.time_s)

    def _is_gap(self, sample: Reading) -> bool:
        state = self._state
        # A load that comes and goes may have come while nobody looked.
        restless = state.elapsed_s - state.mode_since_s < BRISK_S
        loads_a = abs(sample.current_a), abs(state.current_a), restless * state.empty.load_a
        c_rate = max(loads_a) / self._rated_ah
        return state.pace.is_gap(sample.time_s - state.time_s, state.elapsed_s, c_rate)

    def _settle(self, held: HeldSample, sample: Reading) -> None:
        """The held sample was the first at a slower pace, the first after a gap, or a stray."""
        state = self._state
        before_s, after_s = held.time_s - state.time_s, sample.time_s - held.time_s
        if is_new_pace(before_s, after_s):
            state.pace.note(before_s, state.elapsed_s)
            self._take_slow(held, before_s)
        elif state.gap_marked or 0 <= after_s <= BRISK_S or self._is_gap(sample):
            self._integrator.resume_at(held)
        else:
            self._reject("stray_time")

    def _take_slow(self, sample: Reading, interval_s: float) -> None:
        state, pace = self._state, self._state.pace
        early = pace.came_early(interval_s, state.elapsed_s) and interval_s > BRISK_S
        if pace.is_hole(interval_s, state.elapsed_s):
            heavier_a = max(abs(sample.current_a), abs(state.current_a))
            state.variance_ah2 += (heavier_a * interval_s / 3600) ** 2 / 3
        elif interval_s > BRISK_S:
            pace.note(interval_s, state.elapsed_s)
        self._integrator.take(sample, interval_s, 0.0 if early else 0.5)
