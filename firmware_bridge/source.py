"""What every source of readings offers, and what the settings tell it about each battery.

A source is whatever a battery's `port` names. Its user calls `read` in a loop, from one thread,
and gets events (see `events.py`). A source never raises for a lost link: it reports `LinkDown`
once and keeps trying.
"""

from collections import Counter
from typing import Protocol

from msgspec import Struct

from firmware_bridge.events import Detected, Event
from firmware_bridge.protocols.bms_fields import BmsFields

AUTO = "auto"

STEP_S = 0.5
"""The longest single wait inside a source, so that its caller can stop it promptly."""


class DeviceSpec(Struct, frozen=True, kw_only=True):
    """One battery on a source. What is None is searched for among the protocol's usual values."""

    name: str
    protocol: str = AUTO
    baud: int | None = None
    address: int | None = None
    pack: int | None = None
    """Its place, from 1, in a reply that holds a whole stack."""
    invert_current: bool = False
    poll_s: float = 1.0
    current_scale: float = 1.0
    capacity_scale: float = 1.0


class Source(Protocol):
    rejected: Counter[str]
    """What has been skipped since the start, by reason."""
    fields: dict[str, BmsFields]
    """The last that each BMS said, by device."""

    @property
    def in_use(self) -> Detected | None:
        """The protocol that gave the samples, whether it was set or found."""

    def read(self) -> list[Event]:
        """Returns within a second, perhaps with nothing, unless a network is slow to connect."""

    def close(self) -> None: ...
