"""listen_only: a simulated master polls simulated packs, and we only overhear."""

import os
import select
from contextlib import closing

import pytest

from firmware_bridge.device import DeviceSpec
from firmware_bridge.event_buffer import EventBuffer
from firmware_bridge.events import Detected, LinkUp, Notice, Samples
from firmware_bridge.protocols import modbus
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.serial.link import Link
from firmware_bridge.serial.listening import ListeningSession
from firmware_bridge.serial.pairing import Pairer
from firmware_bridge.serial.source import SerialSource
from tests.end_to_end.rigs import Pty
from tests.firmware_bridge.serial.bench import PACK, POLLED, broadcast, pack_drawing, reply_to
from tests.firmware_bridge.serial.devices import events_until, samples_in, until


def traffic(protocol, packs=None):
    """One round of a master's requests, each with its reply glued on."""
    family = FAMILIES[protocol]
    packs = packs or {family.usual_addresses[0]: PACK}
    requests = [query.request for at in packs for query in family.dialects[0](at, False)]
    return b"".join(request + reply_to(protocol, request, packs) for request in requests)


class BusyBus:
    """A `Wire` with no way to write. The same bytes pass each second, in pieces."""

    def __init__(self, data, baud):
        self._data, self._baud = data, baud
        self._time_s, self._listening_at, self._rest = 0.0, None, b""

    def now(self):
        return self._time_s

    def set_baud(self, baud):
        self._listening_at = baud

    def read(self, _timeout_s):
        if not self._rest:
            self._time_s, self._rest = self._time_s + 1, self._data
        piece, self._rest = self._rest[:37], self._rest[37:]
        return piece if self._listening_at == self._baud else b"\xf8" * len(piece)


def overhear(wire, *devices, remembered=None, seconds=40):
    specs = [
        DeviceSpec(**{"name": "house", "listen_only": True} | each) for each in devices or [{}]
    ]
    buffer = EventBuffer("/dev/bus", wire.now, remembered)
    steps = ListeningSession(specs, buffer).run(wire)
    while wire.now() < seconds:
        next(steps)
    return buffer.take()


def currents(events):
    return {(e.device, e.samples[0].current_a) for e in events if isinstance(e, Samples)}


def notices(events):
    return " ".join(each.text for each in events if isinstance(each, Notice))


@pytest.mark.parametrize("protocol", FAMILIES)
def test_each_protocol_is_found_and_read_without_a_request(protocol):
    data = traffic(protocol) if protocol in POLLED else broadcast(protocol)
    events = overhear(BusyBus(data, FAMILIES[protocol].bauds[0]), seconds=20)
    assert [each.protocol for each in events if isinstance(each, Detected)] == [protocol]
    last = samples_in(events)[-1]
    assert (last.voltage_v, last.current_a) == (13.3, -5.2)
    assert last.cells_v == (() if protocol == "vedirect" else PACK.cell_v)


@pytest.mark.parametrize(
    "protocol", ["pylontech", "pace", "seplos", "seplos-v3", "daly", "jk-modbus"]
)
def test_packs_on_one_bus_are_kept_apart(protocol):
    def events(*devices, **options):
        data = traffic(protocol, {2: pack_drawing(2), 3: pack_drawing(3)})
        devices = [{"protocol": protocol, **each} for each in devices]
        return overhear(BusyBus(data, FAMILIES[protocol].bauds[0]), *devices, **options)

    named = events(*({"name": f"at{n}", "address": n} for n in (2, 3, 4)))
    assert currents(named) == {("at2", -2), ("at3", -3)}
    assert "reads only address 2, 3" in notices(named)
    assert currents(events({})) == {("house", -2)}
    assert "3 is on the bus too" in notices(events({}))
    assert currents(events({}, remembered=Detected(protocol, 9600, 3))) == {("house", -3)}


def test_a_reply_is_never_paired_with_another_request():
    ours, other = (modbus.Request(1, modbus.READ_HOLDING, first, 8).frame() for first in (0, 15))
    summary, cells = (reply_to("pace-modbus", request, {1: PACK}) for request in (ours, other))
    damaged = other[:-1] + bytes([other[-1] ^ 1])

    def paired(*pieces, step_s=0.1):
        pairer = Pairer(FAMILIES["pace-modbus"])
        return sum(len(pairer.feed(piece, n * step_s)) for n, piece in enumerate(pieces))

    assert (
        paired(ours, summary) == paired(ours + b"\0" + summary) == paired(ours, summary, cells) == 1
    )
    assert paired(summary) == paired(ours, summary, step_s=10) == 0
    assert paired(ours + damaged + cells) == paired(ours, damaged, cells) == 0


@pytest.mark.parametrize(("data", "cause"), [(b"", "is silent"), (b"noise", "swap A and B")])
def test_a_bus_without_readings_is_explained(data, cause):
    assert cause in notices(overhear(BusyBus(data, 9600)))


def test_not_a_byte_is_written_to_a_real_port(tmp_path):
    device = DeviceSpec(name="house", listen_only=True)
    with Pty(tmp_path / "bus") as bus:
        with closing(SerialSource(str(bus.link), [device])) as reader:
            until(reader, LinkUp)
            assert reader.read() == []
            bus.write(traffic("pace"))
            assert samples_in(events_until(reader, samples_in))[0].current_a == -5.2
        link = Link(str(bus.link), 9600, listen_only=True)
        with closing(link), pytest.raises(RuntimeError, match="listen-only"):
            link.write(b"?")
        assert not select.select([bus.fd], [], [], 0)[0], os.read(bus.fd, 99)
