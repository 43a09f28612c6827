"""Fingerprints of the lines last processed, by which a line sent again is known."""

import math
import zlib
from array import array
from binascii import crc_hqx
from bisect import bisect_left
from collections.abc import Callable, Iterable

import msgspec
from msgspec import Struct

from edge.daemon.ingest.parameters import INGEST
from firmware_bridge.sample import Sample

_TRIM_LINES = 1000
_MAX_RUNS = 64
_MAX_HOLE_S = 86_400.0
_TIME_BYTES = 8

_encode = msgspec.msgpack.Encoder().encode


class _SavedRun(Struct):
    pack_id: str | None
    times: bytes
    prints: bytes


class _Run:
    """Lines of one pack whose time never falls, in ten bytes each."""

    def __init__(self, pack_id: str | None) -> None:
        self.pack_id = pack_id
        self.times = array("d")
        self.prints = array("H")
        self.unsaved = 0

    def find(self, time_s: float, fingerprint: int) -> int | None:
        for index in range(bisect_left(self.times, time_s), len(self.times)):
            if self.times[index] != time_s:
                break
            if self.prints[index] == fingerprint:
                return index
        return None


class RecentLines:
    """Lines that are saved come back into memory only while old times are arriving."""

    def __init__(self, saved: Callable[[], Iterable[bytes]]) -> None:
        self._saved = saved
        self._runs: list[_Run] = []
        self._count = 0
        self._latest_s = math.inf
        self._hole_s = (0.0, 0.0)
        self._loaded = self._consulted = False

    def add(self, sample: Sample, pack_id: str | None) -> None:
        time_s = sample.time_s
        run = self._run_for(time_s, pack_id)
        run.times.append(time_s)
        run.prints.append(_fingerprint(sample))
        run.unsaved += 1
        self._hole_s = (0.0, 0.0)
        if time_s > self._latest_s:
            self._latest_s = time_s
        self._count += 1
        too_many = self._count > INGEST.repeat_lines + _TRIM_LINES or len(self._runs) > _MAX_RUNS
        if too_many and self._loaded:
            self._trim()

    def repeats(self, sample: Sample, pack_id: str | None) -> bool:
        """Whether the line was processed as this pack's, or as any pack's if that is None.

        A line that was missed the first time, and comes amid repeats, counts as one: its place
        has passed, and it is no sign of a changed clock.
        """
        time_s = sample.time_s
        if time_s > self._latest_s:
            return False
        if not self._loaded:
            self._load()
        self._consulted = True
        fingerprint = _fingerprint(sample)
        for run in reversed(self._runs):
            if pack_id is not None and run.pack_id not in (None, pack_id):
                continue
            if (index := run.find(time_s, fingerprint)) is not None:
                next_s = run.times[min(index + 1, len(run.times) - 1)]
                self._hole_s = (time_s, next_s if next_s - time_s <= _MAX_HOLE_S else time_s)
                return True
        return self._hole_s[0] < time_s < self._hole_s[1]

    def take_unsaved(self) -> tuple[int, bytes]:
        """The count of lines added since the last call, and their form for `saved` to give."""
        count, pieces = 0, []
        for run in self._runs:
            if run.unsaved:
                times, prints = run.times[-run.unsaved :], run.prints[-run.unsaved :]
                pieces.append(
                    _SavedRun(run.pack_id, _compress_times(times.tobytes()), prints.tobytes())
                )
                count += len(times)
                run.unsaved = 0
        if not self._consulted:
            self._runs, self._count, self._loaded = [], 0, False
        self._consulted = False
        return count, _encode(pieces)

    def _load(self) -> None:
        unsaved, self._runs, self._count = self._runs, [], 0
        for part in self._saved():
            for piece in msgspec.msgpack.decode(part, type=list[_SavedRun]):
                self._extend(piece.pack_id, _decompress_times(piece.times), piece.prints)
        for run in unsaved:
            self._extend(run.pack_id, run.times.tobytes(), run.prints.tobytes())
            self._runs[-1].unsaved += run.unsaved
        self._loaded = True
        self._trim()

    def _extend(self, pack_id: str | None, times: bytes, prints: bytes) -> None:
        times_s = array("d", times)
        run = self._run_for(times_s[0], pack_id)
        run.times.extend(times_s)
        run.prints.frombytes(prints)
        self._count += len(times_s)

    def _run_for(self, time_s: float, pack_id: str | None) -> _Run:
        runs = self._runs
        if not runs or time_s < runs[-1].times[-1] or pack_id != runs[-1].pack_id:
            runs.append(_Run(pack_id))
        return runs[-1]

    def _trim(self) -> None:
        runs = self._runs
        while runs and (
            len(runs) > _MAX_RUNS or self._count - len(runs[0].times) >= INGEST.repeat_lines
        ):
            self._count -= len(runs.pop(0).times)
        if (excess := self._count - INGEST.repeat_lines) > 0:
            del runs[0].times[:excess], runs[0].prints[:excess]
            self._count = INGEST.repeat_lines
        self._latest_s = max((run.times[-1] for run in runs), default=0.0)


def _fingerprint(sample: Sample) -> int:
    """Sixteen bits do: a false match also needs the very same time, and costs one sample."""
    readings = (
        sample.voltage_v,
        sample.current_a,
        sample.temperature_c,
        sample.load_current_a,
        sample.cells_v,
    )
    return crc_hqx(_encode(readings), 0)


def _compress_times(times: bytes) -> bytes:
    """Grouped by byte position, since neighbouring times differ only in their low bytes."""
    return zlib.compress(b"".join(times[place::_TIME_BYTES] for place in range(_TIME_BYTES)), 1)


def _decompress_times(packed: bytes) -> bytes:
    planes = zlib.decompress(packed)
    count = len(planes) // _TIME_BYTES
    times = bytearray(len(planes))
    for place in range(_TIME_BYTES):
        times[place::_TIME_BYTES] = planes[place * count : (place + 1) * count]
    return bytes(times)
