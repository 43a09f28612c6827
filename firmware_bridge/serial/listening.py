"""Reads a bus that an inverter already polls, and never writes to it.

`ListeningSession` stands in for `Session`. It listens at each baud rate in turn, with a `Pairer`
for every protocol that the settings allow, and keeps to the first that gives a reading. Only what
the other master asks for is learnt, which often leaves out the cells.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import cycle

from msgspec.structs import replace

from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.device import DeviceSpec
from firmware_bridge.event_buffer import EventBuffer
from firmware_bridge.events import Detected, Notice, Silence
from firmware_bridge.protocols.family import PolledProtocol, StreamingProtocol
from firmware_bridge.serial.device import setups
from firmware_bridge.serial.link import Wire
from firmware_bridge.serial.pairing import Overheard, Pairer
from firmware_bridge.serial.parameters import PARAMETERS
from firmware_bridge.serial.session import Session
from firmware_bridge.source import STEP_S, Steps


class ListeningSession:
    def __init__(self, devices: Sequence[DeviceSpec], buffer: EventBuffer) -> None:
        self._devices = devices
        self._buffer = buffer
        possible = setups(buffer.port, devices)
        self._families = list(dict.fromkeys(setup.family for setup in possible))
        if buffer.found and buffer.found.protocol not in [each.name for each in self._families]:
            buffer.found = None
        last_baud = buffer.found.baud if buffer.found else None
        bauds = dict.fromkeys(setup.baud for setup in possible)
        self._bauds = sorted(bauds, key=lambda baud: baud != last_baud)
        self.first_baud = self._bauds[0]

    @property
    def in_use(self) -> Detected | None:
        return self._buffer.found

    def run(self, wire: Wire) -> Steps[None]:
        """Ends only by `LinkError`."""
        patience_s, has_bytes = PARAMETERS.overhear_s, False
        started_s = wire.now()
        for count, baud in enumerate(cycle(self._bauds), 1):
            wire.set_baud(baud)
            has_bytes |= yield from self._search(wire, baud, patience_s)
            if count % len(self._bauds) == 0:
                if wire.now() - started_s > PARAMETERS.first_sample_s:
                    self._report_silence(has_bytes)
                # The master may poll more slowly than was allowed for.
                patience_s = min(2 * patience_s, PARAMETERS.longest_overhear_s)

    def _search(self, wire: Wire, baud: int, patience_s: float) -> Steps[bool]:
        """Listen at one baud rate while it gives readings. Returns whether any bytes came."""
        polled = [each for each in self._families if isinstance(each, PolledProtocol)]
        streaming = [each for each in self._families if isinstance(each, StreamingProtocol)]
        pairers = [Pairer(family) for family in polled]
        listeners = {family.name: family.listener(Counter()) for family in streaming}
        until_s, has_bytes = wire.now() + patience_s, False
        while wire.now() < until_s:
            data = wire.read(STEP_S)
            has_bytes |= bool(data)
            for pairer in pairers:
                if readings := pairer.feed(data, wire.now()):
                    yield from self._follow(wire, baud, pairer, readings)
                    return True
            for name, listener in listeners.items():
                if listener.feed(data):
                    yield from self._stream(wire, Detected(name, baud))
            yield
        return has_bytes

    def _follow(self, wire: Wire, baud: int, pairer: Pairer, readings: Overheard) -> Steps[None]:
        pairer.rejected.clear()  # What came before the first reading is no fault of the bus.
        started_s = heard_s = wire.now()
        addresses: set[int | None] = set()
        silent = {device.name for device in self._devices}
        while wire.now() - heard_s < PARAMETERS.streaming_silence_s:
            for address, packs in readings:
                heard_s = wire.now()
                addresses.add(address)
                silent -= self._deliver(Detected(pairer.family.name, baud, address), packs)
            if silent and wire.now() - started_s > PARAMETERS.first_sample_s:
                self._report_unread(silent, addresses)
            self._buffer.rejected.update(pairer.rejected)
            pairer.rejected.clear()
            yield
            readings = pairer.feed(wire.read(STEP_S), wire.now())

    def _deliver(self, heard: Detected, packs: list[BmsFields]) -> set[str]:
        """Returns the devices that the packs were."""
        is_open = self._devices[0].address is None and heard.address is not None
        # The first address that was heard is kept to, also after a restart.
        kept = self.in_use if self.in_use and self.in_use.protocol == heard.protocol else heard
        if is_open and kept.address not in (None, heard.address):
            text = f"reading address {kept.address}; {heard.address} is on the bus too: set address"
            self._buffer.notify("other", Notice(self._devices[0].name, text))
            return set()
        self._buffer.add_found(heard if is_open else replace(heard, address=None))
        served = set()
        for device in self._devices:
            index = (device.pack or 1) - 1
            if device.address in (None, heard.address) and index < len(packs):
                self._buffer.add_fields(device, packs[index])
                served.add(device.name)
        return served

    def _stream(self, wire: Wire, found: Detected) -> Steps[None]:
        """A session that is fixed to a streaming protocol has nothing to send."""
        self._buffer.add_found(found)
        device = replace(self._devices[0], protocol=found.protocol, baud=found.baud)
        yield from Session([device], self._buffer).run(wire)

    def _report_silence(self, has_bytes: bool) -> None:
        why = (
            "bytes arrive, but no request with its reply: check protocol and baud, and swap A and B"
            if has_bytes
            else "the bus is silent: check the wiring, and that the inverter is on and polling"
        )
        self._buffer.notify("silence", Silence(None, f"listening on {self._buffer.port}: {why}"))

    def _report_unread(self, names: set[str], addresses: set[int | None]) -> None:
        heard = ", ".join(sorted(str(address or 0) for address in addresses))
        for name in names:
            text = f"the master reads only address {heard}: check address and pack"
            self._buffer.notify("silence", Silence(name, text))
