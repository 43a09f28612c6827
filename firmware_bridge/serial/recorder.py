"""Size-capped recordings for bug reports: a clean log, and the raw bytes on the wire."""

import logging
import time
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from firmware_bridge.logs.writer import MEASURED, CleanLayout
from firmware_bridge.protocols.jk import without_secrets
from firmware_bridge.sample import Sample
from firmware_bridge.serial.link import Wire

_log = logging.getLogger(__name__)

_FLUSH_BYTES = 65_536
_FLUSH_S = 60.0
_RECORD_BYTES = 4096
_RECORD_GAP_S = 0.25


class _CappedFile:
    """Lines in `name.ext` and, older, `name.1.ext`, which together stay under the cap.

    Writes are batched to spare an SD card. A disk that fails is logged, and stops nothing.
    """

    def __init__(self, path: Path, max_bytes: float) -> None:
        self._path = path
        self._file_bytes = int(max_bytes) // 2
        self._header = b""
        self._waiting = bytearray()
        self._flushed_s = time.monotonic()
        self._is_failing = False

    def add(self, lines: str, header: str) -> None:
        if header.encode() != self._header:
            self.flush()
            self._header = header.encode()
        self._waiting += lines.encode()
        if len(self._waiting) >= _FLUSH_BYTES or time.monotonic() - self._flushed_s >= _FLUSH_S:
            self.flush()

    def flush(self) -> None:
        lines, self._waiting = bytes(self._waiting), bytearray()
        self._flushed_s = time.monotonic()
        try:
            while lines:
                lines = self._write_some(lines)
        except OSError as error:
            if not self._is_failing:
                _log.warning("cannot record to %s: %s", self._path, error.strerror)
            self._is_failing = True
        else:
            self._is_failing = False

    def _write_some(self, lines: bytes) -> bytes:
        """Write the whole lines that fit, or make room for them, and return the rest."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a+b") as file:
            size = file.tell()
            file.seek(0)
            has_same_columns = file.read(len(self._header)) == self._header
            file.seek(max(size - 1, 0))
            # A power cut may have left half a line.
            lead = self._header if not size else b"" if file.read(1) == b"\n" else b"\n"
            fitting = lines.rfind(b"\n", 0, max(self._file_bytes - size - len(lead), 0)) + 1
            if not size and not fitting:
                return lines.partition(b"\n")[2]
            if fitting and (has_same_columns or not size):
                file.write(lead + lines[:fitting])
                return lines[fitting:]
        self._path.replace(self._path.with_suffix(f".1{self._path.suffix}"))
        return lines


class CleanLogRecorder:
    """One battery's samples, once stamped, as a clean log that `replay` reads."""

    def __init__(self, path: Path, max_bytes: float) -> None:
        self._file = _CappedFile(path, max_bytes)
        self._layout = CleanLayout(MEASURED)

    def write(self, samples: Sequence[Sample]) -> None:
        self._layout = CleanLayout(self._layout.widened_for(samples).optional, self._layout.cells)
        for cells, run in groupby(samples, key=lambda sample: len(sample.cells_v)):
            # Other columns start another file, which a poll that missed its cells must not.
            if cells and cells != self._layout.cells:
                self._layout = CleanLayout(self._layout.optional, cells)
            self._file.add(self._layout.rows(run), self._layout.header())

    def close(self) -> None:
        self._file.flush()


class RawCapture:
    """What passes on a port, a line a burst: Unix time, > for sent or < for received, and hex."""

    _HEADER = "# time_s, > sent or < received, bytes in hex\n"

    def __init__(self, path: Path, max_bytes: float) -> None:
        self._file = _CappedFile(path, max_bytes)
        self._request = self._received = b""
        self._received_s = 0.0

    def tap(self, wire: Wire) -> Wire:
        self.remark("port opened")
        return _Tap(wire, self)

    def sent(self, data: bytes) -> None:
        self.remark(f"> {data.hex()}")
        self._request = data

    def received(self, data: bytes) -> None:
        if len(self._received) >= _RECORD_BYTES or time.time() - self._received_s > _RECORD_GAP_S:
            self._end_burst()
        if data:
            self._received += data
            self._received_s = time.time()

    def remark(self, text: str) -> None:
        self._end_burst()
        self._file.add(f"{time.time():.3f} {text}\n", self._HEADER)

    def close(self) -> None:
        self._end_burst()
        self._file.flush()

    def _end_burst(self) -> None:
        data, self._received = without_secrets(self._received, self._request), b""
        for start in range(0, len(data), _RECORD_BYTES):
            piece = data[start : start + _RECORD_BYTES]
            self._file.add(f"{self._received_s:.3f} < {piece.hex()}\n", self._HEADER)


class _Tap:
    def __init__(self, wire: Wire, capture: RawCapture) -> None:
        self._wire = wire
        self._capture = capture
        self._baud = 0
        self.now = wire.now

    def read(self, timeout_s: float) -> bytes:
        data = self._wire.read(timeout_s)
        self._capture.received(data)
        return data

    def write(self, data: bytes) -> None:
        self._capture.sent(data)
        self._wire.write(data)

    def set_baud(self, baud: int) -> None:
        if baud != self._baud:
            self._capture.remark(f"{baud} baud")
            self._baud = baud
        self._wire.set_baud(baud)
