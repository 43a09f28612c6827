"""Simulated devices in real time, on a pty or a loopback TCP port."""

import socket
import threading
import time
from contextlib import closing, suppress
from types import SimpleNamespace

from serial import serial_for_url
from serial.rfc2217 import PortManager

from firmware_bridge.events import Samples
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.simulator.bms.bus import Bus
from firmware_bridge.simulator.terminal import VirtualPort
from tests.end_to_end.rigs import PATIENCE_S
from tests.firmware_bridge.serial.bench import PACK, POLLED, broadcast

TICK_S = 0.2


class _Served:
    """Runs `_serve` in a thread for the length of a with block. Change `pack` at any time."""

    def __init__(self, protocol, pack, address=None):
        self.protocol, self.pack = protocol, pack
        self._address = address
        self.awake = True
        self.received = b""
        self._bus = Bus(FAMILIES[protocol]) if protocol in POLLED else None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_error):
        self._stopping.set()
        self._thread.join(PATIENCE_S)

    def _answer(self, data):
        self.received += data
        if not self.awake:
            return b""
        if self._bus is None:
            return broadcast(self.protocol, self.pack)
        packs = {self._address or FAMILIES[self.protocol].usual_addresses[0]: self.pack}
        return b"".join(self._bus.reply(request, packs) for request in self._bus.requests(data))


class PtyDevice(_Served):
    def __init__(self, protocol, link, pack=PACK, address=None):
        super().__init__(protocol, pack, address)
        self._port = VirtualPort(link)

    def _serve(self):
        with self._port as port:
            while not self._stopping.is_set():
                if (reply := self._answer(port.read(TICK_S))) and port.wait_for_reader(0):
                    port.write(reply)


class EthernetAdapter(_Served):
    """`scheme` is socket or rfc2217. Each connection ends after `replies` replies."""

    def __init__(self, protocol, scheme, replies=float("inf")):
        super().__init__(protocol, PACK)
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.settimeout(TICK_S)
        self._scheme, self._replies = scheme, replies
        self.url = f"{scheme}://127.0.0.1:{self._server.getsockname()[1]}"
        self.uart = serial_for_url("loop://", 300)

    def _serve(self):
        with self._server:
            while not self._stopping.is_set():
                with suppress(OSError), self._server.accept()[0] as connection:
                    self._converse(connection)

    def _converse(self, connection):
        connection.settimeout(TICK_S)
        is_telnet = self._scheme == "rfc2217"
        telnet = is_telnet and PortManager(self.uart, SimpleNamespace(write=connection.sendall))
        replies, data = 0, b""
        while not self._stopping.is_set() and replies < self._replies:
            if reply := self._answer(b"".join(telnet.filter(data)) if telnet else data):
                connection.sendall(b"".join(telnet.escape(reply)) if telnet else reply)
                replies += 1
            data = b""
            with suppress(TimeoutError):
                if not (data := connection.recv(4096)):
                    return


def events_until(reader, is_enough):
    events, deadline = [], time.monotonic() + PATIENCE_S
    while not is_enough(events):
        assert time.monotonic() < deadline, events
        events += reader.read()
    return events


def until(source, kind):
    """The events up to one of this kind."""
    return events_until(source, lambda events: any(isinstance(each, kind) for each in events))


def samples_in(events):
    return [sample for event in events if isinstance(event, Samples) for sample in event.samples]


def read_samples(reader, count):
    """The events up to that many samples. The reader is closed afterwards."""
    with closing(reader):
        return events_until(reader, lambda events: len(samples_in(events)) >= count)
