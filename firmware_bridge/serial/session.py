"""The life of one open port: find what answers, read it, and search again if it falls silent.

| State | What it does | Leaves when | For |
|---|---|---|---|
| Searching | Tries each setup in turn | A request is answered | Polling |
| | | A device is overheard streaming | Listening |
| Polling | Runs a `Poller` | Silence for `polled_silence_s` | Searching |
| Listening | Decodes what arrives | Silence for `streaming_silence_s` | Searching |

Where the settings leave only one setup there is no search. A lost port ends any state with
`LinkError`, and the search on the next link begins with the setup that answered last.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from firmware_bridge.bms_fields import NOTHING
from firmware_bridge.device import DeviceSpec
from firmware_bridge.event_buffer import EventBuffer
from firmware_bridge.events import Detected, Silence
from firmware_bridge.protocols.family import PolledProtocol, StreamingProtocol
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.serial.device import Setup, setups
from firmware_bridge.serial.exchange import NOISE_ADVICE, Exchange
from firmware_bridge.serial.link import Wire
from firmware_bridge.serial.parameters import PARAMETERS
from firmware_bridge.serial.polling import SILENCE_ADVICE, Poller, stations
from firmware_bridge.source import STEP_S, Steps

_OVERHEARD_BYTES = 1 << 17


class Session:
    """One is kept across reopenings of the port, to remember what answered last."""

    def __init__(self, devices: Sequence[DeviceSpec], buffer: EventBuffer) -> None:
        self._devices = devices
        self._buffer = buffer
        self._setups = setups(buffer.port, devices)
        self._is_fixed = len(self._setups) == 1
        self._failure: str | None = None

    @property
    def in_use(self) -> Detected | None:
        return self._setups[0].detected if self._is_fixed else self._buffer.found

    @property
    def first_baud(self) -> int:
        return next(self._search_order()).baud

    def run(self, wire: Wire) -> Steps[None]:
        """Ends only by `LinkError`."""
        while True:
            setup, overheard = self._setups[0], b""
            if not self._is_fixed:
                setup, overheard = yield from self._search(wire)
                self._buffer.add_found(setup.detected)
            wire.set_baud(setup.baud)
            if isinstance(setup.family, StreamingProtocol):
                yield from self._listen(wire, setup.family, setup.baud, overheard)
            else:
                poller = Poller(wire, setup, self._devices, self._buffer)
                patience_s = math.inf if self._is_fixed else PARAMETERS.polled_silence_s
                try:
                    yield from poller.run(patience_s)
                finally:
                    # So few answers may have been late ones, to the probes of another address.
                    if poller.answered_polls > PARAMETERS.probe_tries:
                        self._keep_to_address(setup)

    def _listen(self, wire: Wire, family: StreamingProtocol, baud: int, data: bytes) -> Steps[None]:
        rejected, before = self._buffer.rejected, self._buffer.rejected.copy()
        listener = family.listener(rejected)
        samples = listener.feed(data)
        rejected &= before  # What was overheard at other baud rates is no fault of the device.
        heard_s, has_spoken = wire.now(), False
        while self._is_fixed or wire.now() - heard_s < PARAMETERS.streaming_silence_s:
            if samples:
                self._buffer.add_samples(self._devices[0], samples)
                heard_s, has_spoken = wire.now(), True
            elif data and not has_spoken:
                self._failure = listener.refusal or NOISE_ADVICE
            if not has_spoken and wire.now() - heard_s > PARAMETERS.first_sample_s:
                self._report_silence(f"{family.name} at {baud} baud")
            yield
            data = wire.read(STEP_S)
            samples = listener.feed(data) if data else []

    def _search(self, wire: Wire) -> Steps[tuple[Setup, bytes]]:
        """What answers, and what it has said by itself so far."""
        streaming = [
            each.family for each in self._setups if isinstance(each.family, StreamingProtocol)
        ]
        names = [*dict.fromkeys(setup.family.name for setup in self._setups)]
        watched = _StreamDetector(wire, streaming)
        is_auto = len(names) > 1
        quick = is_auto
        while True:
            for setup in self._search_order():
                wire.set_baud(setup.baud)
                try:
                    if (yield from self._probe(watched, setup, quick=quick)):
                        return setup, b""
                except _OverheardError as heard:
                    baud = setup.baud if heard.family.any_baud else heard.family.bauds[0]
                    return Setup(heard.family, self._devices[0].baud or baud), watched.heard
            self._failure = watched.refusal or self._failure
            self._report_silence("any protocol" if is_auto else names[0])
            quick = is_auto and not quick

    def _search_order(self) -> Iterator[Setup]:
        """What answered last comes first, and again at intervals."""
        last = list(self._last_found())
        others = [setup for setup in self._setups if setup not in last]
        for index, setup in enumerate(others):
            if index % PARAMETERS.retry_last_found_every == 0:
                yield from last
            yield setup
        if not others:
            yield from last

    def _last_found(self) -> Iterator[Setup]:
        found = self._buffer.found
        for setup in self._setups:
            if setup.detected == found:
                yield setup
            elif found and found.protocol == setup.family.name and self._takes_any_baud(setup):
                yield Setup(setup.family, found.baud or setup.baud)

    def _takes_any_baud(self, setup: Setup) -> bool:
        is_open = self._devices[0].baud is None
        return is_open and isinstance(setup.family, StreamingProtocol) and setup.family.any_baud

    def _probe(self, wire: Wire, setup: Setup, *, quick: bool) -> Steps[bool]:
        family = setup.family
        if isinstance(family, StreamingProtocol):
            until_s = wire.now() + PARAMETERS.listen_s
            while wire.now() < until_s:
                wire.read(STEP_S)
                yield
            return False
        exchange = Exchange(wire, family, setup.baud, Counter())
        timeout_s = min(family.timeout_s, PARAMETERS.quick_timeout_s) if quick else family.timeout_s
        # Where families share a framing, a device may answer another's request with blanks.
        needs_volts = _shares_framing(family) and self._devices[0].protocol != family.name
        tries = PARAMETERS.probe_tries * (1 if quick else family.retry_factor)
        for station in stations(setup, self._devices):
            for _ in range(tries):
                packs = yield from exchange.ask(station.queries[0].request, NOTHING, timeout_s)
                if packs and (packs[0].voltage_v or packs[0].cell_v or not needs_volts):
                    return True
                self._failure = self._failure or exchange.failure
        return False

    def _keep_to_address(self, setup: Setup) -> None:
        """While this pack sleeps, a neighbour at another address must not be taken for it."""
        self._setups = [
            other
            for other in self._setups
            if other.family is not setup.family or other.address == setup.address
        ]

    def _report_silence(self, what: str) -> None:
        why, self._failure = self._failure or SILENCE_ADVICE, None
        text = f"nothing on {self._buffer.port} answers as {what}: {why}"
        self._buffer.notify("silence", Silence(None, text))


def _shares_framing(family: PolledProtocol) -> bool:
    polled = [other for other in FAMILIES.values() if isinstance(other, PolledProtocol)]
    return sum(other.framing is family.framing for other in polled) > 1


class _OverheardError(Exception):
    def __init__(self, family: StreamingProtocol) -> None:
        self.family = family


class _StreamDetector:
    """A wire that breaks off whatever is being tried when a device speaks by itself."""

    def __init__(self, wire: Wire, families: Sequence[StreamingProtocol]) -> None:
        self.heard = b""
        self._wire = wire
        self._listeners = {family: family.listener(Counter()) for family in families}
        self.now, self.write, self.set_baud = wire.now, wire.write, wire.set_baud

    @property
    def refusal(self) -> str | None:
        return next(filter(None, (each.refusal for each in self._listeners.values())), None)

    def read(self, timeout_s: float) -> bytes:
        data = self._wire.read(timeout_s)
        self.heard = (self.heard + data)[-_OVERHEARD_BYTES:]
        for family, listener in self._listeners.items():
            if listener.feed(data):
                raise _OverheardError(family)
        return data
