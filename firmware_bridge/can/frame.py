"""One CAN frame, and what a protocol's decoder makes of it."""

from typing import NamedTuple, Protocol

from firmware_bridge.bms_fields import BmsFields


class Frame(NamedTuple):
    identifier: int
    data: bytes
    is_extended: bool = False
    """With a 29-bit identifier."""

    def number(self, offset: int, *, signed: bool = False) -> int | None:
        """A little-endian word, or None if the frame is too short for it."""
        word = self.data[offset : offset + 2]
        return int.from_bytes(word, "little", signed=signed) if len(word) == 2 else None


class Talker(NamedTuple):
    """Which battery a reading is of. Only NMEA 2000 has more than one on a bus."""

    protocol: str
    instance: int | None = None
    address: int | None = None


class FrameDecoder(Protocol):
    def feed(self, frame: Frame) -> tuple[Talker, BmsFields] | None:
        """A new reading, if this frame completes one."""

    def state(self) -> dict[Talker, BmsFields]:
        """All that is known now."""


def in_units(raw: int | None, per_unit: int, zero: float = 0) -> float | None:
    return None if raw is None else round(raw / per_unit - zero, 6)
