"""The life of one open port: find what answers, read it, and search again if it falls silent."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from firmware_bridge.events import Detected, Silence
from firmware_bridge.protocols.bms_fields import NOTHING
from firmware_bridge.protocols.family import PolledProtocol, StreamingProtocol
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.serial.device import DeviceSpec, Setup, setups
from firmware_bridge.serial.event_buffer import EventBuffer
from firmware_bridge.serial.exchange import NOISE_ADVICE, STEP_S, Exchange, Steps
from firmware_bridge.serial.link import Wire
from firmware_bridge.serial.polling import SILENCE_ADVICE, Poller, stations

_LISTEN_S = 2.5
_QUICK_TIMEOUT_S = 0.5
_PROBE_TRIES = 2  # The first request may only wake the BMS.
_TRY_LAST_FOUND_EVERY = 5
_POLLED_PATIENCE_S = 30.0
_UNASKED_PATIENCE_S = 600.0
_FIRST_SAMPLE_S = 15.0
_OVERHEARD_BYTES = 1 << 17


class Session:
    """Outlives its wires, and so remembers what answered last."""

    def __init__(
        self, devices: Sequence[DeviceSpec], outlet: EventBuffer, remembered: Detected | None
    ) -> None:
        self._devices = devices
        self._outlet = outlet
        self._setups = setups(outlet.port, devices)
        self._is_settled = len(self._setups) == 1
        self._found = remembered
        self._complaint: str | None = None

    @property
    def in_use(self) -> Detected | None:
        return self._setups[0].detected if self._is_settled else self._found

    @property
    def first_baud(self) -> int:
        return next(self._search_order()).baud

    def run(self, wire: Wire) -> Steps[None]:
        """Ends only by `LinkError`."""
        while True:
            setup, overheard = self._setups[0], b""
            if not self._is_settled:
                setup, overheard = yield from self._search(wire)
                self._remember(setup)
            wire.set_baud(setup.baud)
            if isinstance(setup.family, StreamingProtocol):
                yield from self._listen(wire, setup.family, setup.baud, overheard)
            else:
                poller = Poller(wire, setup, self._devices, self._outlet)
                try:
                    yield from poller.run(math.inf if self._is_settled else _POLLED_PATIENCE_S)
                finally:
                    # So few answers may have been late ones, to the probes of another address.
                    if poller.answered_polls > _PROBE_TRIES:
                        self._keep_to_address(setup)

    def _listen(self, wire: Wire, family: StreamingProtocol, baud: int, data: bytes) -> Steps[None]:
        rejected, before = self._outlet.rejected, self._outlet.rejected.copy()
        listener = family.listener(rejected)
        samples = listener.feed(data)
        rejected &= before  # What was overheard at other baud rates is no fault of the device.
        heard_s, has_spoken = wire.now(), False
        while self._is_settled or wire.now() - heard_s < _UNASKED_PATIENCE_S:
            if samples:
                self._outlet.add_samples(self._devices[0], samples)
                heard_s, has_spoken = wire.now(), True
            elif data and not has_spoken:
                self._complaint = NOISE_ADVICE
            if not has_spoken and wire.now() - heard_s > _FIRST_SAMPLE_S:
                self._report_silence(f"{family.name} at {baud} baud")
            yield
            data = wire.read(STEP_S)
            samples = listener.feed(data) if data else []

    def _search(self, wire: Wire) -> Steps[tuple[Setup, bytes]]:
        """What answers, and what it has said by itself so far."""
        unasked = [
            each.family for each in self._setups if isinstance(each.family, StreamingProtocol)
        ]
        names = [*dict.fromkeys(setup.family.name for setup in self._setups)]
        ear = _Eavesdropper(wire, unasked)
        is_auto = len(names) > 1
        quick = is_auto  # Most devices answer at once, so every other round waits only briefly.
        while True:
            for setup in self._search_order():
                wire.set_baud(setup.baud)
                try:
                    if (yield from self._probe(ear, setup, quick=quick)):
                        return setup, b""
                except _OverheardError as heard:
                    baud = setup.baud if heard.family.any_baud else heard.family.bauds[0]
                    return Setup(heard.family, self._devices[0].baud or baud), ear.heard
            self._report_silence("any protocol" if is_auto else names[0])
            quick = is_auto and not quick

    def _search_order(self) -> Iterator[Setup]:
        """What answered last comes first and often, since it is probably only asleep."""
        last = list(self._last_found())
        others = [setup for setup in self._setups if setup not in last]
        for index, setup in enumerate(others):
            if index % _TRY_LAST_FOUND_EVERY == 0:
                yield from last
            yield setup
        if not others:
            yield from last

    def _last_found(self) -> Iterator[Setup]:
        found = self._found
        for setup in self._setups:
            if setup.detected == found:
                yield setup
            elif found and found.protocol == setup.family.name and self._takes_any_baud(setup):
                yield Setup(setup.family, found.baud)

    def _takes_any_baud(self, setup: Setup) -> bool:
        is_open = self._devices[0].baud is None
        return is_open and isinstance(setup.family, StreamingProtocol) and setup.family.any_baud

    def _probe(self, wire: Wire, setup: Setup, *, quick: bool) -> Steps[bool]:
        family = setup.family
        if isinstance(family, StreamingProtocol):
            until_s = wire.now() + _LISTEN_S
            while wire.now() < until_s:
                wire.read(STEP_S)
                yield
            return False
        exchange = Exchange(wire, family, setup.baud, Counter())
        timeout_s = min(family.timeout_s, _QUICK_TIMEOUT_S) if quick else family.timeout_s
        # Where families share a framing, a device may answer another's request with blanks.
        needs_volts = _shares_framing(family) and self._devices[0].protocol != family.name
        for station in stations(setup, self._devices):
            for _ in range(_PROBE_TRIES):
                packs = yield from exchange.ask(station.queries[0].request, NOTHING, timeout_s)
                if packs and (packs[0].voltage_v or packs[0].cell_v or not needs_volts):
                    return True
                self._complaint = self._complaint or exchange.complaint
        return False

    def _remember(self, setup: Setup) -> None:
        if setup.detected != self._found:
            self._found = setup.detected
            self._outlet.events.append(setup.detected)

    def _keep_to_address(self, setup: Setup) -> None:
        """While this pack sleeps, a neighbour at another address must not be taken for it."""
        self._setups = [
            other
            for other in self._setups
            if other.family is not setup.family or other.address == setup.address
        ]

    def _report_silence(self, what: str) -> None:
        why, self._complaint = self._complaint or SILENCE_ADVICE, None
        text = f"nothing on {self._outlet.port} answers as {what}: {why}"
        self._outlet.notify("silence", Silence(None, text))


def _shares_framing(family: PolledProtocol) -> bool:
    polled = [other for other in FAMILIES.values() if isinstance(other, PolledProtocol)]
    return sum(other.framing is family.framing for other in polled) > 1


class _OverheardError(Exception):
    def __init__(self, family: StreamingProtocol) -> None:
        self.family = family


class _Eavesdropper:
    """A wire that breaks off whatever is being tried when a device speaks by itself."""

    def __init__(self, wire: Wire, families: Sequence[StreamingProtocol]) -> None:
        self.heard = b""
        self._wire = wire
        self._listeners = {family: family.listener(Counter()) for family in families}
        self.now, self.write, self.set_baud = wire.now, wire.write, wire.set_baud

    def read(self, timeout_s: float) -> bytes:
        data = self._wire.read(timeout_s)
        self.heard = (self.heard + data)[-_OVERHEARD_BYTES:]
        for family, listener in self._listeners.items():
            if listener.feed(data):
                raise _OverheardError(family)
        return data
