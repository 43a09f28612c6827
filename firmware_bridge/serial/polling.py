"""Polls the packs on one bus in turn, for ever."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from firmware_bridge.events import Notice, Silence
from firmware_bridge.protocols.bms_fields import NOTHING, BmsFields, merged
from firmware_bridge.protocols.family import PolledProtocol, Query
from firmware_bridge.serial.device import DeviceSpec, Setup
from firmware_bridge.serial.event_buffer import EventBuffer
from firmware_bridge.serial.exchange import Exchange, Steps
from firmware_bridge.serial.link import Wire

SILENCE_ADVICE = "check the wiring, protocol, baud and address, and that the BMS is awake"

_TRIES = 3
_OPTIONAL_TRIES = 2
_OPTIONAL_TIMEOUT_S = 1.0
_LONGEST_OPTIONAL_REST_S = 120.0
_SILENT_NEIGHBOUR_REST_S = 10.0


@dataclass
class _Question:
    """A query, and how it has fared."""

    query: Query
    packs: list[BmsFields] = field(default_factory=list)
    failures: int = 0
    due_s: float = -float("inf")


@dataclass
class Station:
    """One address on the bus, and the batteries that its replies describe."""

    devices: list[DeviceSpec]
    queries: tuple[Query, ...]
    questions: list[_Question] = field(default_factory=list)
    """Empty until it answers, and again when it stops: another pack may answer next."""
    pack_count: int = 0
    silent: bool = False
    due_s: float = -float("inf")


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
        self, wire: Wire, setup: Setup, devices: Sequence[DeviceSpec], outlet: EventBuffer
    ) -> None:
        assert isinstance(setup.family, PolledProtocol)
        self._wire = wire
        self._family = setup.family
        self._baud = setup.baud
        self._outlet = outlet
        self._exchange = Exchange(wire, setup.family, setup.baud, outlet.rejected)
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
                station.due_s = self._wire.now() + _SILENT_NEIGHBOUR_REST_S
            elif self._wire.now() - answered_s > patience_s:
                return

    def _poll(self, station: Station) -> Steps[bool]:
        questions = station.questions or [_Question(query) for query in station.queries]
        station.questions = []
        known = NOTHING
        for question in questions:
            if self._wire.now() >= question.due_s and question.query.needed(known):
                yield from self._ask(question, known, station.silent)
                if question.query.essential and not question.packs:
                    self._report_silence(station)
                    return False
            known = merged([known, *question.packs[:1]])
        station.questions = questions
        self._deliver(station)
        return True

    def _ask(self, question: _Question, known: BmsFields, was_silent: bool) -> Steps[None]:
        query, timeout_s = question.query, self._family.timeout_s
        if query.essential:
            tries = 1 if was_silent and len(self._stations) > 1 else _TRIES
        else:
            tries = 1 if question.failures else _OPTIONAL_TRIES
            timeout_s = min(timeout_s, _OPTIONAL_TIMEOUT_S)
        for _ in range(tries):
            if packs := (yield from self._exchange.ask(query.request, known, timeout_s)):
                question.packs, question.failures = packs, 0
                question.due_s = self._wire.now() + query.every_s
                return
            if query.essential:
                self._outlet.rejected["unanswered"] += 1
        if query.essential or not query.every_s:
            question.packs = []
        # What a device never answers must not slow every poll down.
        rest_s = min(3 ** min(question.failures, 9) - 1, _LONGEST_OPTIONAL_REST_S)
        question.due_s = self._wire.now() + rest_s
        question.failures += 1

    def _deliver(self, station: Station) -> None:
        count = len(station.questions[0].packs)
        if station.pack_count not in (0, count):
            text = (
                f"the stack on {self._outlet.port} has gone from {station.pack_count} packs to "
                f"{count}: check that each battery's pack is still its place in it"
            )
            self._outlet.notify("stack", Notice(None, text))
        station.pack_count = count
        # A reply about fewer packs than the first cannot be matched with them.
        replies = [each.packs for each in station.questions if len(each.packs) == count]
        for device in station.devices:
            index = (device.pack or 1) - 1
            if index < count:
                self._outlet.add_figures(device, merged(packs[index] for packs in replies))
            else:
                text = f"pack is {device.pack}, but the reply holds only {count}"
                self._outlet.notify("pack", Silence(device.name, text))

    def _report_silence(self, station: Station) -> None:
        where = f"{self._family.name} at {self._baud} baud on {self._outlet.port}"
        why = self._exchange.complaint or SILENCE_ADVICE
        for device in station.devices:
            address = "" if device.address is None else f", address {device.address}"
            text = f"no usable answer from {where}{address}: {why}"
            self._outlet.notify("silence", Silence(device.name, text))
