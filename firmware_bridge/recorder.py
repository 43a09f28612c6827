"""A size-capped clean log of any source's samples, for bug reports."""

import logging
import time
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from firmware_bridge.logs.writer import MEASURED, CleanLayout
from firmware_bridge.sample import Sample

_log = logging.getLogger(__name__)

_FLUSH_BYTES = 65_536
_FLUSH_S = 60.0


class CappedFile:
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
        self._file = CappedFile(path, max_bytes)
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
