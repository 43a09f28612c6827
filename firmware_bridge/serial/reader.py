"""Reads one port's devices, whatever happens to the port."""

import time
from collections.abc import Sequence
from contextlib import closing

from firmware_bridge.events import Detected, Event, LinkDown, LinkUp, Nameplates
from firmware_bridge.serial.device import DeviceSpec
from firmware_bridge.serial.event_buffer import EventBuffer
from firmware_bridge.serial.exchange import STEP_S, Steps
from firmware_bridge.serial.link import Link, LinkError
from firmware_bridge.serial.recorder import RawCapture
from firmware_bridge.serial.session import Session

_QUICK_REOPENINGS = 20
_SLOW_REOPEN_STEPS = 4
_SOUND_AFTER_S = 10.0


class PortReader:
    """One a port, used from one thread. It reads only when asked to, so it never drops a line."""

    def __init__(
        self,
        port: str,
        devices: Sequence[DeviceSpec],
        *,
        remembered: Detected | None = None,
        nameplates: Nameplates | None = None,
        capture: RawCapture | None = None,
    ) -> None:
        self._port = port
        self._capture = capture
        self._outlet = EventBuffer(port, time.monotonic, nameplates)
        self._session = Session(devices, self._outlet, remembered)
        self._steps = self._run()
        self.rejected = self._outlet.rejected
        """What has been skipped since the start, by reason."""
        self.figures = self._outlet.figures
        """The last that each polled BMS said, by device."""

    @property
    def in_use(self) -> Detected | None:
        """How the samples were got, whether that was set or found."""
        return self._session.in_use

    def read(self) -> list[Event]:
        """Returns within a second, perhaps with nothing, unless a network adapter is slow."""
        give_up_s = time.monotonic() + STEP_S
        while not self._outlet.events and time.monotonic() < give_up_s:
            next(self._steps)
        return self._outlet.take()

    def close(self) -> None:
        self._steps.close()
        if self._capture:
            self._capture.close()

    def _run(self) -> Steps[None]:
        is_down, failures = False, 0
        while True:
            tried_s = time.monotonic()
            try:
                with closing(Link(self._port, self._session.first_baud)) as link:
                    is_down = False
                    self._outlet.events.append(LinkUp())
                    yield from self._session.run(self._capture.tap(link) if self._capture else link)
            except LinkError as error:
                if not is_down:
                    self._outlet.events.append(LinkDown(str(error)))
                is_down = True
            # A port that opens and fails at once is backed off from like one that is absent.
            failures = 0 if time.monotonic() - tried_s > _SOUND_AFTER_S else failures + 1
            for _ in range(1 if failures < _QUICK_REOPENINGS else _SLOW_REOPEN_STEPS):
                yield
                time.sleep(STEP_S)
