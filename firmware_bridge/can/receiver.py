"""Frames from python-can, which is loaded only here. Nothing in this file can send one."""

import errno
import logging
from collections import Counter
from contextlib import ExitStack, closing, suppress

import can
from can.interfaces.slcan import slcanBus

from firmware_bridge.can.device import adapter_of, interface_of
from firmware_bridge.can.frame import Frame
from firmware_bridge.can.link_mode import listen_only_command
from firmware_bridge.errors import LinkError
from firmware_bridge.serial.link import Link
from firmware_bridge.source import STEP_S

_SLCAN_BAUD = 115_200
_LONGEST_SLCAN_LINE = 200

# It would log each failed attempt to open a link, which is reported here once, with its cure.
logging.getLogger("can").setLevel(logging.CRITICAL)


class Receiver:
    """An slcan adapter is sent only C, S and L: close, set the bit rate, and listen only."""

    def __init__(self, port: str, bitrate: int, rejected: Counter[str]) -> None:
        self._port = port
        self._rejected = rejected
        self._opened = ExitStack()
        try:
            self._bus = self._open(bitrate)
        except (can.CanError, OSError) as error:
            self._opened.close()
            raise LinkError(_why_not_open(port, error)) from error

    def _open(self, bitrate: int) -> can.BusABC:
        if (adapter := adapter_of(self._port)) is None:
            bus = can.Bus(interface_of(self._port), "socketcan", ignore_config=True)
            self._opened.callback(bus.shutdown)
            bus.recv(0)  # A link that is down can be opened, and fails only here.
            return bus
        # python-can takes no lock, and does not say why a port cannot be opened.
        self._opened.enter_context(closing(Link(adapter, _SLCAN_BAUD)))
        return can.Bus(
            adapter,
            "slcan",
            ignore_config=True,
            bitrate=bitrate,
            listen_only=True,
            tty_baudrate=_SLCAN_BAUD,
            timeout=STEP_S,
            sleep_after_open=0,
        )

    def receive(self) -> Frame | None:
        """Waits for at most a step."""
        try:
            message = self._bus.recv(STEP_S)
        except (can.CanError, OSError, ValueError, IndexError) as error:
            if isinstance(error.__cause__ or error, ValueError | IndexError):
                self._drop_line()
                return None
            cure = "it was unplugged" if adapter_of(self._port) else "bring it up with ip link"
            raise LinkError(f"lost {self._port}: {cure}") from error
        if message is None:
            if len(vars(self._bus).get("_buffer", b"")) > _LONGEST_SLCAN_LINE:
                self._drop_line()
            return None
        if message.is_error_frame or message.is_remote_frame or message.is_fd:
            return None
        if len(message.data) != message.dlc:
            self._rejected["damaged_frame"] += 1
            return None
        return Frame(message.arbitration_id, bytes(message.data), message.is_extended_id)

    def set_bitrate(self, bitrate: int) -> None:
        """Also brings back an adapter that has been reset. SocketCAN's rate is the link's own."""
        if isinstance(self._bus, slcanBus):
            try:
                self._bus.set_bitrate(bitrate)
            except can.CanError as error:
                raise LinkError(f"lost {self._port}: it was unplugged") from error

    def close(self) -> None:
        with suppress(can.CanError, OSError):
            self._bus.shutdown()
        if isinstance(self._bus, slcanBus):
            self._bus.serialPortOrig.close()  # A shutdown that fails leaves it open.
        self._opened.close()

    def _drop_line(self) -> None:
        # slcan keeps a line that it could not decode, and fails on it for ever. Its flush() would
        # also discard the good frames that are waiting.
        vars(self._bus).get("_buffer", bytearray()).clear()
        self._rejected["damaged_frame"] += 1


def _why_not_open(port: str, error: Exception) -> str:
    match getattr(error.__cause__ or error, "errno", None):
        case errno.ENETDOWN:
            return f"{port} is down: {listen_only_command(interface_of(port) or port)}"
        case errno.ENODEV:
            return f"{port} does not exist: see ip link show type can"
        case errno.EAFNOSUPPORT | errno.EPROTONOSUPPORT:
            return f"cannot open {port}: this system has no SocketCAN; try sudo modprobe can_raw"
    return f"cannot open {port}: {error}"
