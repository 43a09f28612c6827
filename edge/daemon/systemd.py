"""Tells systemd that the daemon is ready, alive or stopping. Without systemd it does nothing."""

import contextlib
import math
import os
import socket
import time


class Notifier:
    def __init__(self) -> None:
        # Taken out of the environment, so that the worker does not inherit them.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        microseconds = os.environ.pop("WATCHDOG_USEC", "")
        watched = os.environ.pop("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self.feed_every_s = math.inf
        if watched and microseconds.isdecimal() and int(microseconds):
            self.feed_every_s = int(microseconds) / 1e6 / 4
        self._fed_s = time.monotonic()

    def send(self, state: str) -> None:
        if self._address:
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link,
            ):
                link.settimeout(0.2)
                link.sendto(state.encode(), self._address)

    def feed_watchdog(self) -> None:
        if time.monotonic() - self._fed_s >= self.feed_every_s:
            self._fed_s = time.monotonic()
            self.send("WATCHDOG=1")
