"""What Pylontech, PACE and Seplos share: the framing and the commands, but not the units.

A frame is ~, then in hex: version, address, device type, command or result, length, data and
checksum, then CR.
"""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from firmware_bridge import faults as f
from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.protocols.family import Fit, PolledProtocol, Query
from firmware_bridge.protocols.fields import U8, Cursor
from firmware_bridge.protocols.framing import FrameError, Framing, RefusedError

ANALOG, ALARMS = 0x42, 0x44
ALL_PACKS = 0xFF

_LITHIUM_TYPES = (0x46, 0x4F)
_LOWEST_COMMAND = 0x40
_REFUSALS = {
    0x01: "wrong protocol version",
    0x02: "bad checksum",
    0x03: "bad length check",
    0x04: "unknown command",
    0x05: "bad format",
    0x06: "bad data",
    0x07: "no data",
    0x90: "bad address",
    0x91: "its internal link failed",
    0xE1: "wrong device type",
    0xE2: "the command failed",
    0xE3: "device fault",
    0xE4: "not permitted",
}
_HEADER_BYTES, _TRAILER_BYTES = 13, 5
_HEX_PAIRS = re.compile(rb"~([0-9A-Fa-f]{2})+\r")
_TENFOLD = (8, 12)


StateWords = tuple[str, str, str]
"""What a state means: too low, too high, and any other."""
CELL_STATES = (f.CELL_LOW, f.CELL_HIGH, f.CELL_FAULT)
CELL_PROBE_STATES = (f.BATTERY_COLD, f.BATTERY_HOT, f.TEMPERATURE_SENSOR)
AMBIENT_PROBE_STATES = (f.AMBIENT_COLD, f.AMBIENT_HOT, f.TEMPERATURE_SENSOR)
FET_PROBE_STATES = (f.AMBIENT_COLD, f.FET_HOT, f.TEMPERATURE_SENSOR)


class Message(NamedTuple):
    version: int
    address: int
    device_type: int
    code: int
    info: bytes


class States(NamedTuple):
    """One byte a cell and one a probe: 0 is normal, 1 too low, 2 too high, and more a fault."""

    cells: tuple[int, ...]
    probes: tuple[int, ...]

    def faults(self, probe_words: Sequence[StateWords]) -> list[str]:
        """`probe_words` has an entry for each probe."""
        words = [*[CELL_STATES] * len(self.cells), *probe_words]
        return state_faults(self.cells + self.probes, words)

    def or_flags(
        self, flags: tuple[str, ...], probe_words: Sequence[StateWords]
    ) -> tuple[str, ...]:
        """For a maker whose states only warn, and whose flags, if raised, say the same better."""
        return flags or tuple(dict.fromkeys(map(f.warning, self.faults(probe_words))))


def state_faults(states: Sequence[int], words: Sequence[StateWords]) -> list[str]:
    pairs = zip(states, words, strict=False)
    return [fault for state, each in pairs if state and (fault := each[min(state, 3) - 1])]


def seal(version: int, address: int, code: int, info: bytes) -> bytes:
    head = f"{version:02X}{address:02X}{_LITHIUM_TYPES[0]:02X}{code:02X}"
    text = f"{head}{_length_field(2 * len(info)):04X}{info.hex().upper()}".encode()
    return b"~%b%04X\r" % (text, -sum(text) & 0xFFFF)


def unseal(frame: bytes) -> Message:
    raw = bytes.fromhex(frame[1:-_TRAILER_BYTES].decode())
    return Message(raw[0], raw[1], raw[2], raw[3], raw[6:])


def _length_field(characters: int) -> int:
    digit_sum = (characters >> 8) + (characters >> 4 & 15) + (characters & 15)
    return (-digit_sum & 15) << 12 | characters


def _sizes(header: bytes) -> tuple[int, ...]:
    field = int(header[-4:], 16)
    characters = field & 0xFFF
    return (_HEADER_BYTES + characters + _TRAILER_BYTES,) * (field == _length_field(characters))


def _is_intact(frame: bytes) -> bool:
    summed, checksum = frame[1:-_TRAILER_BYTES], frame[-_TRAILER_BYTES:-1]
    return bool(_HEX_PAIRS.fullmatch(frame)) and -sum(summed) & 0xFFFF == int(checksum, 16)


FRAMING = Framing(re.compile(rb"~[0-9A-Fa-f]{12}"), _HEADER_BYTES, _sizes, _is_intact)


def queries(version: int, address: int, whole_stack: bool) -> tuple[Query, ...]:
    pack = bytes([ALL_PACKS if whole_stack else address])
    return (
        Query(seal(version, address, ANALOG, pack), essential=True),
        Query(seal(version, address, ALARMS, pack)),
    )


def is_request(frame: bytes) -> bool:
    code = unseal(frame).code
    return code >= _LOWEST_COMMAND and code not in _REFUSALS


def address_of(request_frame: bytes) -> int:
    request = unseal(request_frame)
    return request.info[0] if request.info and 0 < request.info[0] < ALL_PACKS else request.address


def fit_by_pack_number(reply_frame: bytes, request_frame: bytes) -> Fit:
    """A master may answer for a pack under its own address, and a pack may give no number."""
    reply, request = unseal(reply_frame), unseal(request_frame)
    asked = request.info[0] if request.info else request.address
    number = reply.info[1] if len(reply.info) > 1 and asked != ALL_PACKS else 0
    if not number:
        return Fit.CERTAIN if reply.address == request.address else Fit.POSSIBLE
    if number == asked:
        return Fit.CERTAIN
    return Fit.POSSIBLE if reply.address == request.address or not asked else Fit.NO


protocol = partial(
    PolledProtocol,
    framing=FRAMING,
    is_request=is_request,
    fit=fit_by_pack_number,
    address_of=address_of,
    pause_s=0.05,
    has_stacks=True,
)
"""Takes the rest of a `PolledProtocol`'s fields."""


def consecutive_records(info: bytes, read_pack: Callable[[Cursor], BmsFields]) -> list[BmsFields]:
    """For records that show their own length. What follows the last one is a maker's extra."""
    cursor = Cursor(info[2:])
    packs = [read_pack(cursor)]
    with suppress(FrameError):
        while (pack := read_pack(cursor)).cell_v:
            packs.append(pack)
    return packs


def equal_records(info: bytes, is_record: Callable[[bytes], bool]) -> list[bytes] | None:
    """Split a reply by its second byte, if that is a count of packs rather than one's number."""
    count, data = info[1], info[2:]
    if count < 2 or len(data) < count or len(data) % count:
        return None
    size = len(data) // count
    records = [data[start : start + size] for start in range(0, len(data), size)]
    return records if all(map(is_record, records)) else None


@dataclass(frozen=True)
class Layout:
    """One maker's replies."""

    other_versions: Collection[int]
    """Versions that show a reply to be another maker's."""
    read_packs: Callable[[bytes], list[BmsFields]]
    """Takes the data of a reply to `ANALOG`."""
    read_faults: Callable[[States, Cursor], tuple[str, ...]]
    """Takes the cells' and probes' states in a reply to `ALARMS`, and what follows them."""

    def decode(self, frame: bytes, request: bytes | None, _known: BmsFields) -> list[BmsFields]:
        reply = unseal(frame)
        if reply.code:
            why = _REFUSALS.get(reply.code, "no reason given")
            raise RefusedError(f"the BMS refused the request: {why} (result {reply.code:02X})")
        if reply.version in self.other_versions or reply.device_type not in _LITHIUM_TYPES:
            kind = f"version {reply.version:02X} for device type {reply.device_type:02X}"
            raise FrameError(f"the reply has {kind}, which is another protocol's")
        # A reply does not name its command, so its shape must.
        command = ALARMS if _is_alarm_record(reply.info[2:]) else ANALOG
        if request and unseal(request).code != command:
            raise FrameError(f"the reply is not one to command {unseal(request).code:02X}")
        if command == ANALOG:
            return _with_voltages_checked(self.read_packs(reply.info))
        records = equal_records(reply.info, _is_alarm_record) or [reply.info[2:]]
        return [self._alarms(Cursor(record)) for record in records]

    def _alarms(self, record: Cursor) -> BmsFields:
        states = States(record.take_counted(U8), record.take_counted(U8))
        return BmsFields(faults=self.read_faults(states, record))


def _is_alarm_record(record: bytes) -> bool:
    """One state a cell, then one a probe: normal, low, high, or a fault code from 80 up."""
    cursor = Cursor(record)
    try:
        cells, probes = cursor.take_counted(U8), cursor.take_counted(U8)
    except FrameError:
        return False
    return bool(cells and probes) and not any(2 < state < 0x80 for state in cells + probes)


def _with_voltages_checked(packs: Sequence[BmsFields]) -> list[BmsFields]:
    for pack in packs:
        if not pack.cell_v:
            raise FrameError("the reply holds no cells")
        low, high = sorted((pack.voltage_v or 0, sum(pack.cell_v)))
        if _TENFOLD[0] * low < high < _TENFOLD[1] * low:
            raise FrameError(
                f"the pack reads {pack.voltage_v:g} V and its cells {sum(pack.cell_v):.2f} V: "
                "the scale is another protocol's (try pylontech, seplos or auto)"
            )
    return list(packs)
