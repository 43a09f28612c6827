"""A cable with a simulated BMS on it, in simulated time, so that hours take no time at all."""

import heapq
from dataclasses import replace
from itertools import count

from firmware_bridge.device import DeviceSpec
from firmware_bridge.event_buffer import EventBuffer
from firmware_bridge.events import Notice, Samples
from firmware_bridge.protocols.family import PolledProtocol
from firmware_bridge.protocols.line import encode_sample
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.sample import NO_TIME, Sample
from firmware_bridge.serial.session import Session
from firmware_bridge.simulator.bms.boards import vedirect_blocks
from firmware_bridge.simulator.bms.bus import Bus
from firmware_bridge.simulator.bms.gauge import PackState

POLLED = [name for name, family in FAMILIES.items() if isinstance(family, PolledProtocol)]

PACK = PackState(
    voltage_v=13.3,
    current_a=-5.2,
    cell_v=(3.321, 3.325, 3.329, 3.325),
    temperature_c=(21.0,),
    soc_pct=75,
    remaining_ah=75,
    full_ah=100,
    rated_ah=100,
    cycles=42,
)


def pack_drawing(amps):
    return replace(PACK, current_a=-amps)


def broadcast(protocol, pack=PACK):
    if protocol == "vedirect":
        return vedirect_blocks(pack)
    return encode_sample(Sample(NO_TIME, pack.voltage_v, pack.current_a, 21.0, None, pack.cell_v))


def reply_to(protocol, request, packs):
    bus = Bus(FAMILIES[protocol])
    return b"".join(bus.reply(frame, packs) for frame in bus.requests(request))


def first_request(protocol):
    family = FAMILIES[protocol]
    return family.dialects[0](family.usual_addresses[0], False)[0].request


def good_frame(protocol, pack=PACK):
    """One that holds the voltage and the current."""
    if protocol not in POLLED:
        return broadcast(protocol, pack)
    packs = {FAMILIES[protocol].usual_addresses[0]: pack}
    return reply_to(protocol, first_request(protocol), packs)


class Cable:
    """A `Wire`. `deliver(request, reply)` gives the (delay, bytes) that come back."""

    def __init__(self, protocol, packs=None, *, baud=None, deliver=None):
        self.family = FAMILIES[protocol]
        usual = self.family.usual_addresses[0] if protocol in POLLED else 0
        self.packs = packs or {usual: PACK}
        self.device_baud = baud or self.family.bauds[0]
        self.deliver = deliver or (lambda _request, reply: [(0.03, reply)])
        self.awake = True
        self.sent = []
        self.reads = 0
        self._time_s = 0.0
        self._baud = None
        self._arrivals = []
        self._order = count()
        self._next_broadcast_s = float("inf") if protocol in POLLED else 0.7

    def now(self):
        return self._time_s

    def set_baud(self, baud):
        self._baud = baud

    def write(self, data):
        self.sent.append((self._time_s, data))
        if self.family.name in POLLED:
            understood = self.awake and self._baud == self.device_baud
            self._send_back(data, reply_to(self.family.name, data, self.packs) * understood)

    def read(self, timeout_s):
        self.reads += 1
        until_s = self._time_s + timeout_s + 1e-6
        if self._next_broadcast_s <= until_s:
            self._time_s = self._next_broadcast_s
            self._next_broadcast_s += 1
            data = broadcast(self.family.name, self.packs[0]) * self.awake
            self._send_back(b"", data if self._baud == self.device_baud else b"\xf8" * len(data))
        if not self._arrivals or self._arrivals[0][0] > until_s:
            self._time_s = until_s
            return b""
        due_s, _, data = heapq.heappop(self._arrivals)
        self._time_s = max(self._time_s, due_s)
        return data

    def _send_back(self, request, reply):
        for delay_s, data in self.deliver(request, reply):
            if data:
                heapq.heappush(self._arrivals, (self._time_s + delay_s, next(self._order), data))


class Bench:
    """Reads a cable as the daemon's reader does. Each device is a dict of its settings."""

    def __init__(self, cable, *devices, remembered=None, nameplates=None, wire=None):
        defaults = {"name": "house", "protocol": cable.family.name}
        specs = [DeviceSpec(**defaults | device) for device in devices or [{}]]
        self.cable = cable
        self.buffer = EventBuffer("/dev/bms", cable.now, remembered, nameplates)
        self.events = []
        self._steps = Session(specs, self.buffer).run(wire or cable)

    def run(self, seconds, until=lambda: False):
        """Returns the samples that came in this time, as (device, sample)."""
        start, end_s = len(self.events), self.cable.now() + seconds
        while self.cable.now() < end_s and not until():
            next(self._steps)
            self.events += self.buffer.take()
        batches = [event for event in self.events[start:] if isinstance(event, Samples)]
        return [(batch.device, sample) for batch in batches for sample in batch.samples]

    def currents(self, seconds):
        """Every current that each device gave in this time."""
        currents = {}
        for device, sample in self.run(seconds):
            currents.setdefault(device, []).append(sample.current_a)
        return currents

    def of_kind(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def notices(self):
        return [notice.text for notice in self.of_kind(Notice)]
