"""The Bluetooth `Source`: polls one BMS, and leaves it free in between."""

import asyncio
import threading
import time

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge.bluetooth.device import address_of
from firmware_bridge.bluetooth.reading import read_once
from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.device import DeviceSpec
from firmware_bridge.errors import LinkError
from firmware_bridge.events import Detected, Nameplates
from firmware_bridge.source import STEP_S, ReopenParameters, Source, Steps


class BluetoothParameters(Struct, frozen=True, kw_only=True):
    scan_s: float = 15.0
    """Packs advertise every few seconds at the slowest."""
    poll_timeout_s: float = 150.0
    """For a driver that hangs: its own attempts to connect give up after 81 s."""
    tries: int = 2
    """One failed connection is common on a Pi's radio, and is no outage."""


PARAMETERS = BluetoothParameters()

_RADIO = threading.Lock()
"""BlueZ fails a connection that starts while another scan or connection is under way."""


class BluetoothSource(Source):
    can_wait = True
    reopening = ReopenParameters(quick_tries=0, slow_wait_s=15.0)

    def __init__(self, port: str, device: DeviceSpec, nameplates: Nameplates | None = None) -> None:
        super().__init__(port, nameplates=nameplates)
        self._address = address_of(port)
        self._device = device
        self._found: Detected | None = None
        self._runner = asyncio.Runner()

    @property
    def in_use(self) -> Detected | None:
        return self._found

    def close(self) -> None:
        super().close()
        self._runner.close()  # It cancels a poll that is under way, which then disconnects.

    def _read_link(self) -> Steps[None]:
        is_up, failures = False, 0
        while True:
            due_s = time.monotonic() + self._device.poll_s
            try:
                driver, fields = yield from self._poll()
            except LinkError:
                failures += 1
                if not is_up or failures >= PARAMETERS.tries:
                    raise
                continue
            if not is_up:
                self._link_is_up()
            is_up, failures, self._found = True, 0, Detected(driver)
            # Later advertisements may lack the name by which the driver was chosen.
            self._device = replace(self._device, protocol=driver)
            self._buffer.add_fields(self._device, fields)
            yield
            while (left_s := due_s - time.monotonic()) > 0:
                self._runner.get_loop().run_until_complete(asyncio.sleep(min(left_s, STEP_S)))
                yield

    def _poll(self) -> Steps[tuple[str, BmsFields]]:
        while not _RADIO.acquire(timeout=STEP_S):
            yield
        try:
            loop = self._runner.get_loop()
            task = loop.create_task(self._read())
            while not task.done():
                loop.run_until_complete(asyncio.wait([task], timeout=STEP_S))
                if not task.done():
                    yield
            return task.result()
        finally:
            _RADIO.release()

    async def _read(self) -> tuple[str, BmsFields]:
        try:
            async with asyncio.timeout(PARAMETERS.poll_timeout_s):
                driver, fields = await read_once(self._address, self._device, PARAMETERS.scan_s)
        except TimeoutError as error:
            raise LinkError(f"{self._address} does not answer: restart Bluetooth") from error
        if fields.voltage_v is None or fields.current_a is None:
            raise LinkError(f"the {driver} driver reads no voltage and current: check protocol")
        return driver, fields
