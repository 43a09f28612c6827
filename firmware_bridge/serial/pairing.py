"""Pairs another master's requests with their replies, and merges each pack's into readings.

A reply may name neither its registers nor its command, so it is believed only straight after an
intact request that it fits. Any other bytes between the two could have been another request.
"""

from collections import Counter
from typing import NamedTuple

from firmware_bridge.bms_fields import NOTHING, BmsFields, merged
from firmware_bridge.protocols.family import PolledProtocol
from firmware_bridge.protocols.framing import FrameError, Framer
from firmware_bridge.serial.parameters import PARAMETERS

Overheard = list[tuple[int | None, list[BmsFields]]]
"""Each address that has given a new current, with its packs."""

_MAX_ANSWERS = 256
_LONGEST_BURST_BYTES = 1024
_TURNAROUND_BYTES = 3
"""An RS485 driver that switches on or off often makes a stray byte. No request is this short."""


class _Answer(NamedTuple):
    address: int | None
    packs: list[BmsFields]
    time_s: float


class Pairer:
    def __init__(self, family: PolledProtocol) -> None:
        self.family = family
        self.rejected: Counter[str] = Counter()
        self._framer = Framer(family.framing, self.rejected)
        self._request: bytes | None = None
        self._asked_s = 0.0
        self._burst = b""
        self._unframed_bytes = 0
        self._answers: dict[bytes, _Answer] = {}
        """The latest to each request, oldest first."""

    def feed(self, data: bytes, now_s: float) -> Overheard:
        readings: Overheard = []
        stream = self._framer.pending + data
        for frame in self._framer.feed(data):
            start = stream.index(frame)
            if self._unframed_bytes + start > _TURNAROUND_BYTES:
                self._request = None
            stream, self._unframed_bytes = stream[start + len(frame) :], 0
            if self.family.is_request(frame):
                self._request, self._asked_s, self._burst = frame, now_s, b""
            else:
                readings += self._take_reply(frame, now_s)
        self._unframed_bytes += len(stream) - len(self._framer.pending)
        return readings

    def _take_reply(self, reply: bytes, now_s: float) -> Overheard:
        request, family = self._request, self.family
        is_late = now_s - self._asked_s > PARAMETERS.overheard_reply_s
        if request is None or is_late or family.fit(reply, request) < family.least_overheard_fit:
            self.rejected["unpaired"] += 1
            return []
        if family.has_bursts:
            reply = self._burst = (self._burst + reply)[-_LONGEST_BURST_BYTES:]
        else:
            self._request = None
        address = family.address_of(request) if family.addresses else None
        known = next(iter(self._packs(address, now_s)), NOTHING)
        try:
            packs = family.decode(reply, request, known)
        except FrameError:
            # The rest of a burst may yet come, and a master may ask for things of its own.
            self.rejected["other_traffic"] += 1
            return []
        self._answers.pop(request, None)
        self._answers[request] = _Answer(address, packs, now_s)
        if len(self._answers) > _MAX_ANSWERS:
            del self._answers[next(iter(self._answers))]
        if not packs or packs[0].current_a is None:
            return []
        packs = self._packs(address, now_s)
        return [(address, packs)] if _is_a_battery(packs[0]) else []

    def _packs(self, address: int | None, now_s: float) -> list[BmsFields]:
        """What an address has said lately, merged for each of its packs."""
        since_s = now_s - PARAMETERS.overheard_age_s
        recent = [
            a.packs for a in self._answers.values() if a.address == address and a.time_s >= since_s
        ]
        same_stack = [packs for packs in recent if len(packs) == len(recent[-1])]
        return [merged(parts) for parts in zip(*same_stack, strict=True)]


def _is_a_battery(pack: BmsFields) -> bool:
    """A meter or an inverter on the same bus may answer at the same registers."""
    return bool(pack.voltage_v) and 0 <= (pack.soc_pct or 0) <= 100
