"""JBD, also sold as Jiabaida, Xiaoxiang and Overkill Solar.

A reply is DD, command, status, length, data, checksum, 77.
"""

import re

from firmware_bridge import faults as f
from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.protocols.family import Fit, PolledProtocol, Query
from firmware_bridge.protocols.fields import (
    DECIKELVIN,
    HUNDREDTHS,
    SIGNED_HUNDREDTHS,
    SIGNED_TENTHS,
    TENTHS,
    THOUSANDTHS,
    U8,
    U16,
    read_table,
)
from firmware_bridge.protocols.framing import FrameError, Framing, RefusedError
from firmware_bridge.sample import HIGHEST_CELL_V

_SUMMARY, _CELLS, _MODEL = 0x03, 0x04, 0x05
_READ, _WRITE = 0xA5, 0x5A
_ACCEPTED, _REFUSED = 0x00, 0x80

_FIELDS = {
    "voltage_v": (0, HUNDREDTHS),
    "current_a": (2, SIGNED_HUNDREDTHS),
    "remaining_ah": (4, HUNDREDTHS),
    "rated_ah": (6, HUNDREDTHS),
    "cycles": (8, U16),
    "soc_pct": (19, U8),
    "cell_count": (21, U8),
}
_LARGE_PACK_FIELDS = _FIELDS | {
    "current_a": (2, SIGNED_TENTHS),
    "remaining_ah": (4, TENTHS),
    "rated_ah": (6, TENTHS),
}
_TAIL_FIELDS = {"full_ah": (3, HUNDREDTHS)}
_BUILT, _PROTECTION, _SWITCHES, _CELL_COUNT, _PROBE_COUNT, _PROBES = 10, 16, 20, 21, 22, 23
_LARGE_PACK_BIT = 0x80
_MOST_CELLS, _USUAL_MOST_PROBES = 32, 8

_FAULTS = (
    *(f.CELL_HIGH, f.CELL_LOW, f.PACK_HIGH, f.PACK_LOW),
    *(f.CHARGE_HOT, f.CHARGE_COLD, f.DISCHARGE_HOT, f.DISCHARGE_COLD),
    *(f.CHARGE_CURRENT, f.DISCHARGE_CURRENT, f.SHORT_CIRCUIT, f.FRONT_END),
    *("power switches locked by software", "charge switch failed or timed out", f.DISCHARGE_FET),
)


def seal(first: int, second: int, data: bytes = b"") -> bytes:
    """A request is (A5, command), a reply (command, status). The checksum omits `first`."""
    summed = bytes([second, len(data)]) + data
    return bytes([0xDD, first]) + summed + (-sum(summed) & 0xFFFF).to_bytes(2) + b"\x77"


def _queries(_address: int, _whole_stack: bool) -> tuple[Query, ...]:
    return (
        Query(seal(_READ, _SUMMARY), essential=True),
        Query(seal(_READ, _CELLS)),
        Query(seal(_READ, _MODEL), every_s=600),
    )


def _is_request(frame: bytes) -> bool:
    return frame[1] in (_READ, _WRITE) and frame[2] not in (_ACCEPTED, _REFUSED)


def _fit(reply: bytes, request: bytes) -> Fit:
    if reply[2] != _ACCEPTED:
        return Fit.POSSIBLE if reply[1] in (request[2], _READ) else Fit.NO
    return Fit.CERTAIN if _command(reply) == request[2] else Fit.NO


def _command(reply: bytes) -> int | None:
    """The command byte is outside the checksum, and old boards send A5: the data must agree."""
    data = reply[4:-3]
    words = 0 < len(data) <= 2 * _MOST_CELLS and len(data) % 2 == 0
    cells = words and max(THOUSANDTHS.read_all(data)) <= HIGHEST_CELL_V
    text = data.isascii() and data.strip(b"\0").decode().isprintable()
    summary = (
        len(data) >= _PROBES
        and len(data) >= _PROBES + 2 * data[_PROBE_COUNT]
        and (data[_PROBE_COUNT] <= _USUAL_MOST_PROBES or not cells)
    )
    if reply[1] != _READ:
        agrees = {_SUMMARY: summary, _CELLS: cells or (words and not summary and not text)}
        return reply[1] if (agrees | {_MODEL: text}).get(reply[1]) else None
    if summary and 0 < data[_CELL_COUNT] <= _MOST_CELLS:
        return _SUMMARY
    return _CELLS if cells else _MODEL if text else None


def _decode(reply: bytes, _request: bytes | None, _known: BmsFields) -> list[BmsFields]:
    if reply[2] != _ACCEPTED:
        raise RefusedError(f"the BMS refused the request (status {reply[2]:02X})")
    command, data = _command(reply), reply[4:-3]
    if command == _SUMMARY:
        return [_summary(data)]
    if command == _CELLS:
        return [BmsFields(cell_v=THOUSANDTHS.read_all(data))]
    if command == _MODEL:
        return [BmsFields(model=data.strip(b"\0 ").decode())]
    raise FrameError(f"the data is no summary, cell voltages or model for command {reply[1]:02X}")


def _summary(data: bytes) -> BmsFields:
    probes = DECIKELVIN.read_many(data, _PROBES, data[_PROBE_COUNT])
    if data[_SWITCHES] & _LARGE_PACK_BIT:
        fields = read_table(_LARGE_PACK_FIELDS, data)
    else:
        tail = data[_PROBES + 2 * len(probes) :]
        fields = read_table(_FIELDS, data) | read_table(_TAIL_FIELDS, tail)
    date = U16.read(data, _BUILT)
    return BmsFields(
        **fields,
        temperature_c=probes,
        cell_temperature_c=probes,
        faults=f.raised(U16.read(data, _PROTECTION), _FAULTS),
        built=f"{2000 + (date >> 9)}-{date >> 5 & 15:02}-{date & 31:02}" if date else None,
    )


FAMILY = PolledProtocol(
    name="jbd",
    bauds=(9600,),
    framing=Framing(
        header=re.compile(rb"\xdd...", re.DOTALL),
        header_bytes=4,
        sizes=lambda header: (header[3] + 7,),
        is_intact=lambda frame: (
            frame[-1] == 0x77 and frame == seal(frame[1], frame[2], frame[4:-3])
        ),
    ),
    dialects=(_queries,),
    is_request=_is_request,
    fit=_fit,
    decode=_decode,
    timeout_s=1.0,
    pause_s=0.05,
)
