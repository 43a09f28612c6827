"""JK (Jikong), on the socket marked GPS or RS485.

A frame is 4E 57, length, terminal, command, sender, kind, tagged fields, record, 68, checksum.
"""

import re
import zlib
from collections import Counter
from collections.abc import Iterator

from firmware_bridge import faults as f
from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.protocols.family import Fit, PolledProtocol, Query
from firmware_bridge.protocols.fields import HUNDREDTHS, THOUSANDTHS, U8, U16, U32
from firmware_bridge.protocols.framing import FrameError, Framer, Framing

_COMMAND, _KIND, _BODY, _TRAILER = 8, 10, 11, -9
_READ, _READ_ALL = 0x03, 0x06
_FROM_PC = 3
_REQUEST, _REPLY = 0, 1

_FIELDS = {
    0x83: ("voltage_v", HUNDREDTHS),
    0x85: ("soc_pct", U8),
    0x87: ("cycles", U16),
    0x8A: ("cell_count", U16),
    0xAA: ("rated_ah", U32),
}
_CELLS, _FET_PROBE, _CELL_PROBES, _CURRENT, _ALARMS = 0x79, 0x80, (0x81, 0x82), 0x84, 0x8B
_PASSWORD, _IDENTIFIERS, _BUILT, _VERSION = 0xB2, (0xB4, 0xBA), 0xB5, 0xC0
_SIZES = {
    **dict.fromkeys(
        [*range(0x80, 0x88), 0x8A, 0x8B, 0x8C, *range(0x8E, 0xA9), 0xAD, 0xB0, 0xBE, 0xBF], 2
    ),
    **dict.fromkeys(bytes.fromhex("85 86 9D A9 AB AC AE AF B1 B3 B8 BB BC BD C0"), 1),
    **dict.fromkeys(bytes.fromhex("89 AA B5 B6 B9"), 4),
    0xB2: 10,
    0xB4: 8,
    0xB7: 15,
    0xBA: 24,
}

_FAULTS = (
    *(f.SOC_LOW, f.FET_HOT, f.PACK_HIGH, f.PACK_LOW, f.BATTERY_HOT, f.CHARGE_CURRENT),
    *(f.DISCHARGE_CURRENT, f.CELL_SPREAD, f.AMBIENT_HOT, f.BATTERY_COLD, f.CELL_HIGH, f.CELL_LOW),
    *["protection by the measuring chip"] * 2,
)


def seal(command: int, sender: int, kind: int, body: bytes) -> bytes:
    head = b"NW" + (len(body) + 18).to_bytes(2) + bytes(4) + bytes([command, sender, kind])
    return _with_checksum(head + body + bytes(4) + b"\x68")


def _with_checksum(summed: bytes) -> bytes:
    return summed + (sum(summed) & 0xFFFF).to_bytes(4)


REQUEST = seal(_READ_ALL, _FROM_PC, _REQUEST, b"\0")

_FRAMING = Framing(
    header=re.compile(rb"NW(\x00[\x12-\xff]|[\x01-\x03].)", re.DOTALL),
    header_bytes=4,
    sizes=lambda header: (int.from_bytes(header[2:]) + 2,),
    is_intact=lambda frame: frame[-5] == 0x68 and frame == _with_checksum(frame[:-4]),
)


def _walk(frame: bytes) -> Iterator[tuple[int, slice]]:
    """Each tag and the place of its value, up to the first tag of unknown size."""
    at, end = _BODY, len(frame) + _TRAILER
    while at < end and (frame[at] in _SIZES or frame[at] == _CELLS):
        tag = frame[at]
        start, size = (at + 2, frame[at + 1]) if tag == _CELLS else (at + 1, _SIZES[tag])
        at = start + size
        if at <= end:
            yield tag, slice(start, at)


def _decode(reply: bytes, _request: bytes | None, _known: BmsFields) -> list[BmsFields]:
    values = {tag: reply[place] for tag, place in _walk(reply)}
    if not values:
        raise FrameError("the frame holds no known field")
    # The version comes last, where it can be found even if an unknown tag cut the walk short.
    last_tag, last_value = reply[_TRAILER - 2 : _TRAILER]
    version = values[_VERSION][0] if _VERSION in values else last_value * (last_tag == _VERSION)
    probes = {tag: _celsius(values[tag]) for tag in (_FET_PROBE, *_CELL_PROBES) if tag in values}
    fields = {
        name: kind.read(values[tag]) for tag, (name, kind) in _FIELDS.items() if tag in values
    }
    pack = BmsFields(
        **fields,
        current_a=_amps(values[_CURRENT], version) if _CURRENT in values else None,
        cell_v=_cell_voltages(values[_CELLS]) if _CELLS in values else None,
        temperature_c=tuple(probes.values()) or None,
        cell_temperature_c=tuple(probes[tag] for tag in _CELL_PROBES if tag in probes) or None,
        faults=f.raised(U16.read(values[_ALARMS]), _FAULTS) if _ALARMS in values else None,
        serial=_fingerprint(values),
    )
    return [pack]


def _amps(value: bytes, version: int) -> float:
    raw = U16.read(value)
    if version == 0:
        return (10_000 - raw) / 100
    return (raw & 0x7FFF if raw & 0x8000 else -raw) / 100


def _celsius(value: bytes) -> float:
    raw = U16.read(value)
    return raw if raw <= 100 else 100 - raw


def _cell_voltages(value: bytes) -> tuple[float, ...]:
    cells = {value[at]: THOUSANDTHS.read(value, at + 1) for at in range(0, len(value) - 2, 3)}
    return tuple(cells[number] for number in sorted(cells))


def _fingerprint(values: dict[int, bytes]) -> str | None:
    """The identifiers can hold the owner's own text, so only their checksum is passed on."""
    identifiers = b"".join(values.get(tag, b"") for tag in _IDENTIFIERS)
    if not identifiers.strip(b"\0 "):
        return None
    return f"jk-{zlib.crc32(identifiers + values.get(_BUILT, b'')):08x}"


def without_secrets(received: bytes, last_request: bytes) -> bytes:
    """Blank the password and identifiers, and whatever may be a piece of a damaged reply."""
    if last_request != REQUEST and not _FRAMING.header.search(received):
        return received
    safe = bytearray(len(received))
    for header in _FRAMING.header.finditer(received):
        safe[header.start() : header.end()] = header[0]
    start = 0
    for frame in Framer(_FRAMING, Counter()).feed(received):
        start = received.index(frame, start)
        safe[start : start + len(frame)] = _blanked(frame)
        start += len(frame)
    return bytes(safe)


def _blanked(frame: bytes) -> bytes:
    safe = bytearray(frame[:-4])
    safe[_BODY : len(frame) + _TRAILER] = bytes(len(frame) + _TRAILER - _BODY)
    at = _BODY
    for tag, place in _walk(frame):
        shown = place.start if tag in (_PASSWORD, *_IDENTIFIERS) else place.stop
        safe[at:shown], at = frame[at:shown], place.stop
    return _with_checksum(bytes(safe))


FAMILY = PolledProtocol(
    name="jk",
    bauds=(115_200,),
    framing=_FRAMING,
    dialects=(lambda _address, _whole_stack: (Query(REQUEST, essential=True),),),
    is_request=lambda frame: frame[_KIND] == _REQUEST,
    fit=lambda reply, _request: (
        Fit.CERTAIN if reply[_KIND] == _REPLY and reply[_COMMAND] in (_READ, _READ_ALL) else Fit.NO
    ),
    decode=_decode,
    timeout_s=2.0,
    pause_s=0.1,
)
