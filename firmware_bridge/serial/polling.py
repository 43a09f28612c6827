"""Polls the packs on one bus in turn.

Each address is a `Station` with a due time, and the earliest is polled next. A poll sends the
protocol's queries in order and merges their replies into one sample for each pack.

| Outcome | What follows |
|---|---|
| An essential query is not answered | No sample; the station is silent and starts afresh |
| An optional query is not answered | The sample goes without it; the query is backed off |
| A station is silent and others answer | It is tried once, and less often |
| All are silent for `patience_s` | `run` returns, and the session searches again |
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from firmware_bridge.bms_fields import NOTHING, BmsFields, merged
from firmware_bridge.device import DeviceSpec
from firmware_bridge.event_buffer import EventBuffer
from firmware_bridge.events import Notice, Silence
from firmware_bridge.protocols.family import PolledProtocol, Query
from firmware_bridge.serial.device import Setup
from firmware_bridge.serial.exchange import Exchange
from firmware_bridge.serial.link import Wire
from firmware_bridge.serial.parameters import PARAMETERS
from firmware_bridge.source import Steps

SILENCE_ADVICE = "check the wiring, protocol, baud and address, and that the BMS is awake"


@dataclass
class _QueryState:
    """A query's last reply, and when it is next due."""

    query: Query
    packs: list[BmsFields] = field(default_factory=list)
    failures: int = 0
    due_s: float = -math.inf


@dataclass
class Station:
    """One address on the bus, and the batteries that its replies describe."""

    devices: list[DeviceSpec]
    queries: tuple[Query, ...]
    states: list[_QueryState] = field(default_factory=list)
    """Empty until it answers, and again when it stops: another pack may answer next."""
    pack_count: int = 0
    silent: bool = False
    due_s: float = -math.inf


def stations(setup: Setup, devices: Sequence[DeviceSpec]) -> list[Station]:
    assert setup.dialect is not None
    by_address: dict[int, list[DeviceSpec]] = {}
    for device in devices:
        address = setup.address if device.address is None else device.address
        by_address.setdefault(address or 0, []).append(device)
    return [
        Station(group, setup.dialect(address, any(device.pack for device in group)))
        for address, group in by_address.items()
    ]


class Poller:
    def __init__(
        self, wire: Wire, setup: Setup, devices: Sequence[DeviceSpec], buffer: EventBuffer
    ) -> None:
        assert isinstance(setup.family, PolledProtocol)
        self._wire = wire
        self._family = setup.family
        self._baud = setup.baud
        self._buffer = buffer
        self._exchange = Exchange(wire, setup.family, setup.baud, buffer.rejected)
        self._stations = stations(setup, devices)
        self.answered_polls = 0

    def run(self, patience_s: float) -> Steps[None]:
        """Poll until no pack has answered for `patience_s`."""
        answered_s = self._wire.now()
        while True:
            station = min(self._stations, key=lambda station: station.due_s)
            yield from self._exchange.idle(station.due_s)
            station.due_s = self._wire.now() + min(device.poll_s for device in station.devices)
            station.silent = not (yield from self._poll(station))
            if not station.silent:
                answered_s = self._wire.now()
                self.answered_polls += 1
            elif not all(other.silent for other in self._stations):
                station.due_s = self._wire.now() + PARAMETERS.silent_pack_backoff_s
            elif self._wire.now() - answered_s > patience_s:
                return

    def _poll(self, station: Station) -> Steps[bool]:
        states = station.states or [_QueryState(query) for query in station.queries]
        station.states = []
        known = NOTHING
        for state in states:
            if self._wire.now() >= state.due_s and state.query.needed(known):
                yield from self._ask(state, known, station.silent)
                if state.query.essential and not state.packs:
                    self._report_silence(station)
                    return False
            known = merged([known, *state.packs[:1]])
        station.states = states
        self._deliver(station)
        return True

    def _ask(self, state: _QueryState, known: BmsFields, was_silent: bool) -> Steps[None]:
        query, timeout_s = state.query, self._family.timeout_s
        if query.essential:
            tries = 1 if was_silent and len(self._stations) > 1 else PARAMETERS.tries
        else:
            tries = 1 if state.failures else PARAMETERS.optional_tries
            timeout_s = min(timeout_s, PARAMETERS.optional_timeout_s)
        for _ in range(tries * self._family.retry_factor):
            if packs := (yield from self._exchange.ask(query.request, known, timeout_s)):
                state.packs, state.failures = packs, 0
                state.due_s = self._wire.now() + query.every_s
                return
            if query.essential:
                self._buffer.rejected["unanswered"] += 1
        if query.essential or not query.every_s:
            state.packs = []
        # What a device never answers must not slow every poll down.
        backoff_s = min(3 ** min(state.failures, 9) - 1, PARAMETERS.longest_optional_backoff_s)
        state.due_s = self._wire.now() + backoff_s
        state.failures += 1

    def _deliver(self, station: Station) -> None:
        count = len(station.states[0].packs)
        if station.pack_count not in (0, count):
            text = (
                f"the stack on {self._buffer.port} has gone from {station.pack_count} packs to "
                f"{count}: check that each battery's pack is still its place in it"
            )
            self._buffer.notify("stack", Notice(None, text))
        station.pack_count = count
        # A reply about fewer packs than the first cannot be matched with them.
        replies = [each.packs for each in station.states if len(each.packs) == count]
        for device in station.devices:
            index = (device.pack or 1) - 1
            if index < count:
                self._buffer.add_fields(device, merged(packs[index] for packs in replies))
            else:
                text = f"pack is {device.pack}, but the reply holds only {count}"
                self._buffer.notify("pack", Silence(device.name, text))

    def _report_silence(self, station: Station) -> None:
        where = f"{self._family.name} at {self._baud} baud on {self._buffer.port}"
        why = self._exchange.failure or SILENCE_ADVICE
        for device in station.devices:
            address = "" if device.address is None else f", address {device.address}"
            text = f"no usable answer from {where}{address}: {why}"
            self._buffer.notify("silence", Silence(device.name, text))
