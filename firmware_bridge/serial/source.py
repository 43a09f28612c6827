"""The serial `Source`: the devices on one port."""

from collections.abc import Sequence
from contextlib import closing

from firmware_bridge.device import DeviceSpec
from firmware_bridge.events import Detected, Nameplates
from firmware_bridge.serial.capture import RawCapture
from firmware_bridge.serial.link import Link
from firmware_bridge.serial.listening import ListeningSession
from firmware_bridge.serial.session import Session
from firmware_bridge.source import Source, Steps


class SerialSource(Source):
    """It reads only when asked to, so a sender that can wait never loses a line."""

    def __init__(
        self,
        port: str,
        devices: Sequence[DeviceSpec],
        *,
        remembered: Detected | None = None,
        nameplates: Nameplates | None = None,
        capture: RawCapture | None = None,
    ) -> None:
        super().__init__(port, remembered, nameplates)
        self._capture = capture
        self._listen_only = devices[0].listen_only
        self.can_wait = not self._listen_only
        session = ListeningSession if self._listen_only else Session
        self._session = session(devices, self._buffer)

    @property
    def in_use(self) -> Detected | None:
        return self._session.in_use

    def close(self) -> None:
        super().close()
        if self._capture:
            self._capture.close()

    def _read_link(self) -> Steps[None]:
        link = Link(self.port, self._session.first_baud, listen_only=self._listen_only)
        with closing(link):
            self._link_is_up()
            yield from self._session.run(self._capture.tap(link) if self._capture else link)
