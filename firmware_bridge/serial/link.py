"""One open serial port, local or behind a serial-to-Ethernet adapter."""

import errno
import os
import select
import socket
import termios
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol

import serial

from firmware_bridge.errors import LinkError
from firmware_bridge.serial.ports import how_to_get_access

_BATCH_BYTES = 65_536
_WRITE_TIMEOUT_S = 2.0
_RFC2217_WAIT_S = 0.1
_KEEPALIVE_S = 10
_NAME_CHECK_S = 2.0

# A vanished port raises any of these, depending on the call; a refused baud rate, ValueError.
_PORT_ERRORS = (OSError, termios.error, ValueError)


class Wire(Protocol):
    """What talking to a device needs. Each call may raise `LinkError`."""

    def now(self) -> float:
        """Monotonic seconds."""

    def read(self, timeout_s: float) -> bytes:
        """What has arrived, as soon as anything has."""

    def write(self, data: bytes) -> None: ...
    def set_baud(self, baud: int) -> None: ...


class Link:
    """A `Wire` over pyserial."""

    def __init__(self, port: str, baud: int, *, listen_only: bool = False) -> None:
        self._name = port
        self._listen_only = listen_only
        self._is_url = "://" in port
        self._next_name_check_s = 0.0
        # pyserial's RFC 2217 client has no descriptor to wait on, and no write time-out.
        self._readable = None if port.lower().startswith("rfc2217:") else select.poll()
        try:
            self._port = self._open(baud)
        except _PORT_ERRORS as error:
            raise LinkError(_why_not_open(port, error)) from error
        if self._readable:
            self._readable.register(self._port.fileno(), select.POLLIN)

    def _open(self, baud: int) -> serial.Serial:
        port = serial.serial_for_url(self._name, baud, exclusive=True, do_not_open=True)
        if self._readable:
            port.timeout, port.write_timeout = 0, _WRITE_TIMEOUT_S
        else:
            port.timeout = _RFC2217_WAIT_S
        if self._listen_only:
            # Some RS485 adapters drive the bus while either of these is on.
            port.rts = port.dtr = False
        if self._is_url:
            # A new connection holds nothing stale, so opening must not discard its first lines.
            vars(port)["reset_input_buffer"] = lambda: None
        port.open()
        if self._is_url:
            _keep_alive(vars(port)["_socket"])
        return port

    now = staticmethod(time.monotonic)

    def read(self, timeout_s: float) -> bytes:
        with self._losing():
            if self._readable is None:
                return self._port.read(min(self._port.in_waiting, _BATCH_BYTES) or 1)
            if not self._readable.poll(timeout_s * 1000):
                self._check_same_device()
                return b""
            data = self._port.read(_BATCH_BYTES)
        # A terminal hands over 4 kB at a time. An error here comes again on the next call.
        with suppress(*_PORT_ERRORS):
            while len(data) < _BATCH_BYTES and self._readable.poll(0):
                data += self._port.read(_BATCH_BYTES - len(data))
        return data

    def write(self, data: bytes) -> None:
        if self._listen_only:
            raise RuntimeError(f"{self._name} is listen-only")
        with self._losing():
            self._port.write(data)

    def set_baud(self, baud: int) -> None:
        if baud != self._port.baudrate:
            with self._losing():
                self._port.baudrate = baud

    def close(self) -> None:
        with suppress(*_PORT_ERRORS):
            self._port.close()

    def _check_same_device(self) -> None:
        if self._is_url or self.now() < self._next_name_check_s:
            return
        self._next_name_check_s = self.now() + _NAME_CHECK_S
        if Path(self._name).stat().st_rdev != os.fstat(self._port.fileno()).st_rdev:
            raise OSError("its name now leads to another device")

    @contextmanager
    def _losing(self) -> Iterator[None]:
        try:
            yield
        except _PORT_ERRORS as error:
            causes = (
                "the adapter closed the connection, or cannot be reached"
                if self._is_url
                else "it was unplugged, or another program is reading it"
            )
            raise LinkError(f"lost {self._name}: {causes}") from error


def _keep_alive(connection: socket.socket) -> None:
    """Notice an adapter that lost power, to which a listener would never send a byte."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option in ("TCP_KEEPIDLE", "TCP_KEEPINTVL"):
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), _KEEPALIVE_S)


def _why_not_open(port: str, error: Exception) -> str:
    cause = error.__context__ or error
    if "://" in port:
        why = getattr(cause, "strerror", None) or cause
        return f"cannot connect to {port} ({why}): check the adapter's address and TCP port"
    match cause.args[0] if cause.args else None:
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            return f"{port} does not exist: plug the adapter in, or see ls /dev/serial/by-id"
        case errno.EACCES | errno.EPERM:
            return f"no permission to open {port}: {how_to_get_access(port)}"
        case errno.EBUSY | errno.EWOULDBLOCK:
            return f"{port} is busy: stop the program that has it open, which may be fadewatch run"
        case errno.ENOTTY | errno.EISDIR:
            return f"{port} is not a serial port"
    return f"cannot open {port}: {error}"
