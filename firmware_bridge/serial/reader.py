"""The serial `Source`: reads one port's devices, and reopens the port whenever it is lost."""

import time
from collections.abc import Sequence
from contextlib import closing

from firmware_bridge.event_buffer import EventBuffer
from firmware_bridge.events import Detected, Event, LinkDown, LinkUp, Nameplates
from firmware_bridge.serial.exchange import Steps
from firmware_bridge.serial.link import Link, LinkError
from firmware_bridge.serial.parameters import SerialParameters
from firmware_bridge.serial.recorder import RawCapture
from firmware_bridge.serial.session import Session
from firmware_bridge.source import STEP_S, DeviceSpec


class PortReader:
    """It reads only when asked to, so a sender that can wait never loses a line."""

    def __init__(
        self,
        port: str,
        devices: Sequence[DeviceSpec],
        *,
        remembered: Detected | None = None,
        nameplates: Nameplates | None = None,
        capture: RawCapture | None = None,
        parameters: SerialParameters | None = None,
    ) -> None:
        self._port = port
        self._parameters = parameters or SerialParameters()
        self._capture = capture
        self._buffer = EventBuffer(port, time.monotonic, nameplates)
        self._session = Session(devices, self._buffer, remembered, self._parameters)
        self._steps = self._run()
        self.rejected = self._buffer.rejected
        self.fields = self._buffer.fields

    @property
    def in_use(self) -> Detected | None:
        return self._session.in_use

    def read(self) -> list[Event]:
        give_up_s = time.monotonic() + STEP_S
        while not self._buffer.events and time.monotonic() < give_up_s:
            next(self._steps)
        return self._buffer.take()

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
                    self._buffer.events.append(LinkUp())
                    yield from self._session.run(self._capture.tap(link) if self._capture else link)
            except LinkError as error:
                if not is_down:
                    self._buffer.events.append(LinkDown(str(error)))
                is_down = True
            was_stable = time.monotonic() - tried_s > self._parameters.stable_after_s
            failures = 0 if was_stable else failures + 1
            is_quick = failures < self._parameters.quick_reopenings
            for _ in range(1 if is_quick else round(self._parameters.slow_reopen_s / STEP_S)):
                yield
                time.sleep(STEP_S)
