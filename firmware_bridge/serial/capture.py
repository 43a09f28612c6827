"""A size-capped recording of the raw bytes on a port, for bug reports."""

import time
from pathlib import Path

from firmware_bridge.protocols.jk import without_secrets
from firmware_bridge.recorder import CappedFile
from firmware_bridge.serial.link import Wire

_RECORD_BYTES = 4096
_RECORD_GAP_S = 0.25


class RawCapture:
    """What passes on a port, a line a burst: Unix time, > for sent or < for received, and hex."""

    _HEADER = "# time_s, > sent or < received, bytes in hex\n"

    def __init__(self, path: Path, max_bytes: float) -> None:
        self._file = CappedFile(path, max_bytes)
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
