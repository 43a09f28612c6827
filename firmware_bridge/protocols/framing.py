"""Finds checksummed frames in a stream of bytes, whatever lies between them."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from firmware_bridge.errors import BridgeError


class FrameError(BridgeError):
    """A frame's checksum is good, but it does not hold what was expected."""


class RefusedError(FrameError):
    """The device understood a request and declined it."""


@dataclass(frozen=True)
class Framing:
    header: re.Pattern[bytes]
    """Matches the first `header_bytes` of a frame, requests included."""
    header_bytes: int
    sizes: Callable[[bytes], tuple[int, ...]]
    """The lengths that a frame with this header can have. They cap the buffer."""
    is_intact: Callable[[bytes], bool]


class Framer:
    """Bytes in, intact frames out, the same however the bytes are split.

    Of overlapping candidates, the first to end intact wins. So noise that looks like the header
    of a long frame never holds back the real frame behind it.
    """

    def __init__(self, framing: Framing, rejected: Counter[str]) -> None:
        self.pending = b""
        self._framing = framing
        self._rejected = rejected

    @property
    def is_inside_frame(self) -> bool:
        return self._framing.header.match(self.pending) is not None

    def feed(self, data: bytes) -> list[bytes]:
        self.pending += data
        frames: list[bytes] = []
        while True:
            start, end = self._next_frame()
            self._skip(start)
            if end is None:
                return frames
            frames.append(self.pending[: end - start])
            self.pending = self.pending[end - start :]

    def clear(self) -> None:
        self._skip(len(self.pending))

    def _next_frame(self) -> tuple[int, int | None]:
        """The span of the next frame; without one, the place where one may yet start."""
        framing, data = self._framing, self.pending
        undecided = max(len(data) - framing.header_bytes + 1, 0)
        found_start, found_end = 0, len(data) + 1
        header = framing.header.search(data)
        while header and (start := header.start()) < found_end:
            for size in framing.sizes(header[0]):
                if start + size > len(data):
                    undecided = min(undecided, start)
                elif start + size < found_end and framing.is_intact(data[start : start + size]):
                    found_start, found_end = start, start + size
            header = framing.header.search(data, start + 1)
        return (found_start, found_end) if found_end <= len(data) else (undecided, None)

    def _skip(self, count: int) -> None:
        if count:
            self._rejected["stray_bytes"] += count
            header = self._framing.header.search(self.pending)
            while header and header.start() < count:
                self._rejected["damaged_frame"] += 1
                header = self._framing.header.search(self.pending, header.start() + 1)
            self.pending = self.pending[count:]
