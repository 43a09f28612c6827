"""How a protocol describes itself to the code that polls, detects and decodes."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.protocols.framing import Framing
from firmware_bridge.sample import Sample


class Fit(IntEnum):
    """How well a frame fits as the reply to a request."""

    NO = 0
    POSSIBLE = 1
    CERTAIN = 2


@dataclass(frozen=True)
class Query:
    request: bytes
    essential: bool = False
    """Without its reply a poll gives no sample. A poll's first query is, and serves as a probe."""
    every_s: float = 0.0
    """For values that seldom change; the last reply stands in between."""
    needed: Callable[[BmsFields], bool] = lambda _known: True


Dialect = Callable[[int, bool], tuple[Query, ...]]
"""One poll's queries, given the address and whether all of a stack's packs are wanted."""


@dataclass(frozen=True, kw_only=True)
class PolledProtocol:
    """A BMS that speaks when asked."""

    name: str
    bauds: tuple[int, ...]
    """The usual one first."""
    framing: Framing
    dialects: tuple[Dialect, ...]
    """Every request that can be sent comes from one of these."""
    is_request: Callable[[bytes], bool]
    fit: Callable[[bytes, bytes], Fit]
    """Takes a reply and a request."""
    decode: Callable[[bytes, bytes | None, BmsFields], list[BmsFields]]
    """Takes a reply, its request if known, and what is known of the pack. One result a pack."""
    timeout_s: float
    """The silence after which no reply is coming."""
    pause_s: float
    """The silence that the device needs before a request."""
    retry_factor: int = 1
    """For a device that loses many requests: how many times the usual tries each one gets."""
    addresses: Sequence[int] = ()
    address_of: Callable[[bytes], int] = lambda _request: 0
    """The address, as the settings give it, that a request is for."""
    usual_addresses: tuple[int, ...] = (0,)
    """Tried when the settings give none."""
    has_stacks: bool = False
    """One reply can hold several packs."""
    has_bursts: bool = False
    """A reply can be several frames, which `decode` takes joined."""
    least_overheard_fit: Fit = Fit.POSSIBLE
    """How well a reply must fit another master's request to be taken as its answer."""


class Listener(Protocol):
    @property
    def pending(self) -> bytes:
        """What it holds of an unfinished frame, which is capped."""

    @property
    def refusal(self) -> str | None:
        """Why a device that is heard gives no samples, if that is known."""

    def feed(self, data: bytes) -> list[Sample]: ...


@dataclass(frozen=True, kw_only=True)
class StreamingProtocol:
    """A device that speaks by itself. Nothing is sent to it."""

    name: str
    bauds: tuple[int, ...]
    listener: Callable[[Counter[str]], Listener]
    """Takes the counter of what it rejects."""
    decode: Callable[[bytes], list[BmsFields]]
    any_baud: bool = False


Family = PolledProtocol | StreamingProtocol
