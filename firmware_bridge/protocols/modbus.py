"""Modbus RTU, as far as reading registers goes.

A request is address, function, first register, count, CRC. A reply is address, function, byte
count, data, CRC. Frames are found by length and CRC, since USB adapters blur the silent gaps.
"""

import re
import struct
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from firmware_bridge.protocols.family import Fit, PolledProtocol
from firmware_bridge.protocols.fields import THOUSANDTHS, U16, FieldTable, Number, read_table
from firmware_bridge.protocols.framing import FrameError, Framing, RefusedError
from firmware_bridge.sample import HIGHEST_CELL_V

READ_HOLDING, READ_INPUT = 0x03, 0x04
REFUSAL_BIT = 0x80

_REQUEST = struct.Struct(">BBHH")
_REQUEST_BYTES, _REFUSAL_BYTES = 8, 5
_REFUSALS = {1: "no such function", 2: "no such register", 3: "bad count", 6: "busy"}
_LOWEST_CELL_V = 1.5


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc


_CRC_TABLE = tuple(map(_crc_of_byte, range(256)))


def _crc(data: bytes) -> int:
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


def seal(data: bytes) -> bytes:
    return data + _crc(data).to_bytes(2, "little")


class Request(NamedTuple):
    address: int
    function: int
    first: int
    registers: int

    @classmethod
    def of(cls, frame: bytes) -> "Request":
        return cls(*_REQUEST.unpack_from(frame))

    def frame(self) -> bytes:
        return seal(_REQUEST.pack(*self))


def _sizes(header: bytes) -> tuple[int, ...]:
    if header[1] & REFUSAL_BIT:
        return (_REFUSAL_BYTES,)
    as_reply = (header[2] + _REFUSAL_BYTES,) if header[2] and header[2] % 2 == 0 else ()
    # Every map here lies below register 2000, and no read asks for 256 registers. Without that
    # test, a reply whose first eight bytes happened to end in their own CRC would be lost.
    return (_REQUEST_BYTES, *as_reply) if header[2] < 0x20 and header[4] == 0 else as_reply


FRAMING = Framing(
    header=re.compile(rb".[\x03\x04\x83\x84]...", re.DOTALL),
    header_bytes=5,
    sizes=_sizes,
    is_intact=lambda frame: _crc(frame) == 0,
)


def is_request(frame: bytes) -> bool:
    return len(frame) == _REQUEST_BYTES


def address_of(request: bytes) -> int:
    return request[0]


def fit(reply: bytes, request_frame: bytes) -> Fit:
    """A reply does not name its registers; only its length can tell it from a late one."""
    request = Request.of(request_frame)
    if (reply[0], reply[1] & ~REFUSAL_BIT) != (request.address, request.function):
        return Fit.NO
    return Fit.CERTAIN if reply[2] == 2 * request.registers else Fit.POSSIBLE


protocol = partial(
    PolledProtocol,
    framing=FRAMING,
    is_request=is_request,
    fit=fit,
    address_of=address_of,
    # A reply of another length than was asked for answers some other request.
    least_overheard_fit=Fit.CERTAIN,
)
"""Takes the rest of a `PolledProtocol`'s fields."""


def data_of(reply: bytes, function: int) -> bytes:
    if reply[1] & REFUSAL_BIT:
        why = _REFUSALS.get(reply[2], "it failed")
        raise RefusedError(f"the BMS refused the request: {why} (exception {reply[2]:02X})")
    if reply[1] != function:
        raise FrameError(f"the reply is to function {reply[1]:02X}, which is another protocol's")
    return reply[3:-2]


def starts_with_cells(data: bytes) -> bool:
    """Tells cell voltages from a summary, for a reply that comes without its request."""
    return all(_LOWEST_CELL_V < v < HIGHEST_CELL_V for v in THOUSANDTHS.read_all(data[:8]))


@dataclass(frozen=True)
class Memory:
    """The part of a register map that one reply shows. Offsets are in bytes."""

    data: bytes
    start: int

    def fields(self, table: FieldTable) -> dict[str, Any]:
        return read_table(table, self.data, self.start)

    def series(self, offset: int, number: Number, most: int) -> tuple[Any, ...]:
        """As many as it holds from the first on."""
        if offset < self.start:
            return ()
        return number.read_all(self.data[offset - self.start :][: most * number.size])

    def get(self, offset: int, number: Number = U16) -> Any:
        """None if it is not held."""
        return next(iter(self.series(offset, number, 1)), None)
