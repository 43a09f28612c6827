"""Reads big-endian numbers out of a reply, by table or in sequence."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from firmware_bridge.protocols.framing import FrameError

_TOO_SHORT = "the reply is too short for what it should hold"


@dataclass(frozen=True)
class Number:
    """The value is (raw - zero) / per_unit: with `per_unit` 100, a count is 0.01 of the unit."""

    size: int
    per_unit: int = 1
    signed: bool = False
    zero: int = 0

    def read(self, data: bytes, offset: int = 0) -> Any:
        """An int where a count is a whole unit, otherwise a float."""
        if not 0 <= offset <= len(data) - self.size:
            raise FrameError(_TOO_SHORT)
        raw = int.from_bytes(data[offset : offset + self.size], signed=self.signed) - self.zero
        return raw if self.per_unit == 1 else raw / self.per_unit + 0.0

    def read_many(self, data: bytes, offset: int, count: int) -> tuple[Any, ...]:
        return tuple(self.read(data, offset + self.size * index) for index in range(count))

    def read_all(self, data: bytes) -> tuple[Any, ...]:
        return self.read_many(data, 0, len(data) // self.size)


U8 = Number(1)
U16 = Number(2)
U32 = Number(4)
HUNDREDTHS = Number(2, 100)
SIGNED_HUNDREDTHS = Number(2, 100, signed=True)
TENTHS = Number(2, 10)
SIGNED_TENTHS = Number(2, 10, signed=True)
THOUSANDTHS = Number(2, 1000)
LONG_THOUSANDTHS = Number(4, 1000)
DECIKELVIN = Number(2, 10, zero=2731)

FieldTable = Mapping[str, tuple[int, Number]]
"""For each field of `BmsFields`, its offset in bytes and its kind."""


def read_table(table: FieldTable, data: bytes, start: int = 0) -> dict[str, Any]:
    """Those of the table's fields that the data holds, if its first byte has the offset `start`."""
    return {
        name: number.read(data, offset - start)
        for name, (offset, number) in table.items()
        if start <= offset <= start + len(data) - number.size
    }


class Cursor:
    """Walks a record whose offsets move with its counts."""

    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, number: Number) -> Any:
        return number.read(self.take_bytes(number.size))

    def take_bytes(self, count: int) -> bytes:
        if count > len(self.rest):
            raise FrameError(_TOO_SHORT)
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def take_counted(self, number: Number) -> tuple[Any, ...]:
        """A count in one byte, then that many numbers."""
        return tuple(self.take(number) for _ in range(self.take(U8)))

    def take_fields(self, fields: Mapping[str, Number]) -> dict[str, Any]:
        return {name: self.take(number) for name, number in fields.items()}
