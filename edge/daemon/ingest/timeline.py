"""Gives each sample its time, whichever clock its device has, and drops repeats and strays.

The monitor's time runs on through a device's restart, a reboot and a step of the wall clock.
An offset turns it into the Unix time that messages carry.

A sample's clock is Unix time, the device's uptime, or, if it has no time, the gateway's monotonic
clock. Each sample then meets one of these cases:

    seen before (Unix time only)                        dropped as `repeated_line`
    same clock, a plausible step forward                accepted
    anything else                                       held, until the next sample:
        which follows on from the held one              both accepted; the clock may have changed
        which does not                                  the held one is dropped as `stray_time`
"""

import time
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from edge.daemon.ingest.parameters import INGEST
from edge.daemon.ingest.recent_lines import RecentLines
from firmware_bridge.sample import Sample, is_unix_time

IMPORTED = "import"
"""Stands for the boot in a position that `import` has left."""

_UNIX, _UPTIME = "unix", "uptime"
_LONGEST_UPTIME_S = 1e9


class Moment(NamedTuple):
    """The gateway's clocks, read together."""

    monotonic_s: float
    wall_s: float
    boot: str
    """Monotonic times compare only within one boot."""

    @classmethod
    def now(cls) -> "Moment":
        return cls(time.monotonic(), time.time(), _boot_id())


class TimedSamples(NamedTuple):
    samples: list[Sample]
    """In the monitor's time."""
    offset_s: float
    """Added to their times, it gives Unix time."""


class ClockChanged(NamedTuple):
    restarted: bool
    """If not, it was only set, and the monitor judges the jump as it would in a replay."""


class PackChanged(NamedTuple):
    pack_id: str
    dated: bool
    """Whether its samples carry Unix time, which shows how long a returning pack was away."""


TimelineEvent = TimedSamples | ClockChanged | PackChanged


class Position(Struct, kw_only=True):
    """The last sample that was let through."""

    clock: str | None = None
    """unix, uptime, or the boot whose monotonic clock stamped it."""
    clock_s: float = 0.0
    step_s: float = 0.0
    base_s: float = 0.0
    """Clock time plus this is the monitor's time."""
    offset_s: float = 0.0
    pack_id: str | None = None
    monotonic_s: float = 0.0
    wall_s: float = 0.0
    boot: str = ""


def imported_position(
    time_s: float, step_s: float, offset_s: float, pack_id: str | None
) -> Position:
    """As if a log's last row had arrived at its own time, so that the time since then is known."""
    return Position(
        clock=_UNIX if is_unix_time(time_s) else _UPTIME,
        clock_s=time_s,
        step_s=step_s,
        offset_s=offset_s,
        pack_id=pack_id,
        wall_s=time_s + offset_s,
        boot=IMPORTED,
    )


class _PendingSample(NamedTuple):
    sample: Sample
    clock: str
    clock_s: float
    arrived: Moment
    after_repeat: bool


class Timeline:
    """A sample with a surprising time is held until the next one confirms or refutes it."""

    def __init__(self, position: Position, recent: RecentLines, pack_id: str | None = None) -> None:
        self.position = position
        self.recent = recent
        self.rejected: Counter[str] = Counter()
        self._fixed_pack_id = pack_id
        self._held: _PendingSample | None = None
        self._after_repeat = False
        self._ready: list[Sample] = []
        self._arrived: Moment | None = None

    def feed(self, samples: list[Sample], now: Moment) -> Iterator[TimelineEvent]:
        """Lazy, so that at a `PackChanged` the position is still the old pack's, to be saved."""
        at = self.position
        for sample in samples:
            clock_s = sample.time_s
            if is_unix_time(clock_s):
                clock = _UNIX
            elif abs(clock_s) <= _LONGEST_UPTIME_S:
                clock = _UPTIME
            else:
                # No time at all, or one that no clock can mean.
                clock, clock_s = now.boot, now.monotonic_s
            if clock == _UNIX and self._is_repeat(sample):
                self.rejected["repeated_line"] += 1
                self._after_repeat = True
                continue
            if held := self._confirmed(clock, clock_s):
                yield from self._accept(held.sample, held.clock, held.clock_s, held.arrived)
            step_s = clock_s - at.clock_s
            if at.clock is None or (
                clock == at.clock
                and step_s >= 0
                and (step_s <= INGEST.trusted_step_s or step_s <= self._longest_step_s(now))
            ):
                yield from self._accept(sample, clock, clock_s, now)
            else:
                self._held = _PendingSample(sample, clock, clock_s, now, self._after_repeat)
            self._after_repeat = False
        yield from self._flush()

    def _is_repeat(self, sample: Sample) -> bool:
        at, held = self.position, self._held
        if held and held.sample == sample:
            return True
        pack_id = self._pack_of(sample)
        # Lines sent again may reach back past a swap, under the present pack's name.
        steps_back = pack_id == at.pack_id and (at.clock != _UNIX or sample.time_s < at.clock_s)
        if not self.recent.repeats(sample, None if steps_back else pack_id):
            return False
        if held and (held.after_repeat or not self._is_ahead(held.clock, held.clock_s)):
            self._drop_held()
        return True

    def _pack_of(self, sample: Sample) -> str | None:
        return self._fixed_pack_id or sample.pack_id or self.position.pack_id

    def _is_ahead(self, clock: str, clock_s: float) -> bool:
        return clock == self.position.clock and clock_s >= self.position.clock_s

    def _longest_step_s(self, now: Moment) -> float:
        return max(5 * self.position.step_s, 2 * self._elapsed_s(now))

    def _elapsed_s(self, now: Moment) -> float:
        at = self.position
        if now.boot == at.boot:
            return now.monotonic_s - at.monotonic_s
        return max(now.wall_s - at.wall_s, 0.0)

    def _confirmed(self, clock: str, clock_s: float) -> _PendingSample | None:
        """The held sample, if the next one's time bears it out. Either way it is held no longer."""
        if (held := self._held) is None:
            return None
        follows_held = clock == held.clock and clock_s >= held.clock_s
        held_broke_off = not self._is_ahead(held.clock, held.clock_s)
        if not follows_held or (held_broke_off and self._is_ahead(clock, clock_s)):
            self._drop_held()
            return None
        self._held = None
        return held

    def _drop_held(self) -> None:
        self._held = None
        self.rejected["stray_time"] += 1

    def _accept(
        self, sample: Sample, clock: str, clock_s: float, now: Moment
    ) -> Iterator[TimelineEvent]:
        at = self.position
        pack_id = self._pack_of(sample)
        if pack_id is not None and pack_id != at.pack_id:
            yield from self._flush()
            yield PackChanged(pack_id, dated=clock == _UNIX)
            at.pack_id = pack_id
        if clock != at.clock or clock_s < at.clock_s:
            yield from self._change_clock(clock, clock_s, now)
        if now is not self._arrived:
            if at.clock != _UNIX and self._has_left_wall_clock(now, clock_s + at.base_s):
                yield from self._flush()
                at.offset_s = round(now.wall_s - (clock_s + at.base_s))
            at.monotonic_s, at.wall_s, at.boot = self._arrived = now
        if clock_s > at.clock_s:
            at.step_s, at.clock_s = clock_s - at.clock_s, clock_s
        if clock == _UNIX:
            self.recent.add(sample, pack_id)
        time_s = clock_s + at.base_s
        self._ready.append(sample if time_s == sample.time_s else replace(sample, time_s=time_s))

    def _change_clock(self, clock: str, clock_s: float, now: Moment) -> Iterator[TimelineEvent]:
        at = self.position
        yield from self._flush()
        if at.clock is None:
            at.base_s = 0.0 if clock in (_UNIX, _UPTIME) else round(now.wall_s - clock_s)
        else:
            was_only_set = clock == at.clock and (clock == _UNIX or clock_s > at.clock_s / 2)
            yield ClockChanged(restarted=not was_only_set)
            if not was_only_set:
                at.base_s = round(at.clock_s + at.base_s + self._elapsed_s(now) - clock_s) + 1
        if clock == _UNIX:
            at.offset_s = -at.base_s
        elif clock != at.clock:
            at.offset_s = round(now.wall_s - clock_s - at.base_s)
        at.clock, at.clock_s, at.step_s = clock, clock_s, 0.0

    def _has_left_wall_clock(self, now: Moment, time_s: float) -> bool:
        at = self.position
        step_s = (now.wall_s - at.wall_s) - (now.monotonic_s - at.monotonic_s)
        lag_s = now.wall_s - (time_s + at.offset_s)
        return now.boot != at.boot or abs(step_s) > INGEST.wall_step_s or lag_s > INGEST.max_lag_s

    def _flush(self) -> Iterator[TimelineEvent]:
        if self._ready:
            ready, self._ready = self._ready, []
            yield TimedSamples(ready, self.position.offset_s)


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return f"started at {time.time()}"
