"""A pseudo-terminal that stands in for a serial adapter."""

import fcntl
import os
import select
import struct
import termios
import time
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from firmware_bridge.errors import BridgeError

_CHUNK_BYTES = 4096
_LOOK_AGAIN_S = 0.02
_FLUSH_WAIT_S = 2.0
_OUTPUT_SPEED = 5


class VirtualPort:
    """The device's end of a pty whose other end is at `link`. Closing it unplugs the adapter.

    Nothing written is lost: writing waits for a reader, and for one that is slow.
    """

    def __init__(self, link: Path | str) -> None:
        self._link = Path(link)
        if self._link.is_symlink() and _is_pty_or_gone(self._link):
            self._link.unlink()
        elif os.path.lexists(self._link):
            raise BridgeError(f"{link} exists already: give the link another path")
        self._master, slave = os.openpty()
        self._name = os.ttyname(slave)
        tty.setraw(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        # In packet mode each read starts with a status byte, which tells of the reader's flush.
        fcntl.ioctl(self._master, termios.TIOCPKT, struct.pack("i", 1))
        self._attached = False
        self._received = b""
        try:
            self._link.symlink_to(self._name)
        except OSError as error:
            os.close(self._master)
            raise BridgeError(f"cannot make the link {link}: {error.strerror}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with suppress(OSError):
            if str(self._link.readlink()) == self._name:
                self._link.unlink()
        if self._master >= 0:
            os.close(self._master)
            self._master = -1

    def runs_at(self, baud: int) -> bool:
        """Whether the reader has set this baud rate."""
        speed = termios.tcgetattr(self._master)[_OUTPUT_SPEED]
        return speed == getattr(termios, f"B{baud}", None)

    def wait_for_reader(self, timeout_s: float = float("inf")) -> bool:
        """Wait until a reader has opened the port and discarded what was pending, as they do."""
        deadline = time.monotonic() + timeout_s
        while not self._attached:
            if self._wait(select.POLLIN, 0) & select.POLLHUP:
                if time.monotonic() >= deadline:
                    return False
                time.sleep(_LOOK_AGAIN_S)
            else:
                self._attached = self._await_flush()
        return True

    def read(self, timeout_s: float) -> bytes:
        """What the reader has sent, as soon as it has."""
        if self.wait_for_reader(timeout_s) and not self._received:
            if self._wait(select.POLLIN, timeout_s) & select.POLLHUP:
                self._attached = False
            self._receive()
        data, self._received = self._received, b""
        return data

    def write(self, data: bytes) -> None:
        unsent = memoryview(data)
        while unsent:
            self.wait_for_reader()
            ready = self._wait(select.POLLIN | select.POLLOUT, 1.0)
            if ready & select.POLLHUP:
                unsent = memoryview(self._take_back() + unsent)
                continue
            if ready & select.POLLIN:
                self._receive()
            with suppress(BlockingIOError):
                unsent = unsent[os.write(self._master, unsent[:_CHUNK_BYTES]) :]

    def drain(self) -> None:
        """Wait until all has been read: closing a pty discards what has not."""
        while self._has_unread():
            if self._wait(0, _LOOK_AGAIN_S) & select.POLLHUP:
                self.write(self._take_back())

    def _await_flush(self) -> bool:
        """False if the reader left again. One that never flushes, such as cat, is waited out."""
        deadline = time.monotonic() + _FLUSH_WAIT_S
        while (left_s := deadline - time.monotonic()) > 0:
            if self._wait(select.POLLIN, left_s) & select.POLLHUP:
                self._receive()
                return False
            if self._receive() & termios.TIOCPKT_FLUSHREAD or self._received:
                break
        return True

    def _receive(self) -> int:
        """Take in one packet, and return its status byte."""
        try:
            packet = os.read(self._master, _CHUNK_BYTES)
        except OSError:
            return 0
        self._received = (self._received + packet[1:])[-_CHUNK_BYTES:]
        return packet[0] if packet else 0

    def _wait(self, events: int, timeout_s: float) -> int:
        poll = select.poll()
        poll.register(self._master, events)
        return sum(ready for _, ready in poll.poll(timeout_s * 1000))

    def _has_unread(self) -> bool:
        with self._readers_end() as end:
            return bool(select.select([end], [], [], 0)[0])

    def _take_back(self) -> bytes:
        """What a reader left unread, which the next one would discard on opening."""
        self._attached = False
        self._received = unread = b""
        with self._readers_end() as end, suppress(BlockingIOError):
            while chunk := os.read(end, _CHUNK_BYTES):
                unread += chunk
        return unread

    @contextmanager
    def _readers_end(self) -> Iterator[int]:
        # Held open for longer, it would hide the reader's coming and going.
        end = os.open(self._name, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            yield end
        finally:
            os.close(end)


def _is_pty_or_gone(link: Path) -> bool:
    """Such a link is what a simulator that was killed leaves behind."""
    return not link.exists() or str(link.readlink()).startswith("/dev/pts/")
