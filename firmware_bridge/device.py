"""What the settings tell a source about each of its batteries."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from msgspec import Struct

from firmware_bridge.errors import BridgeError

AUTO = "auto"


class TopicSpec(Struct, frozen=True):
    """Where one value is published. It is read as payload * scale + offset."""

    topic: str
    """A topic, or topic#path.into.its.json."""
    scale: float = 1.0
    offset: float = 0.0
    max_age_s: float | None = None
    """None for a value that is sent only on change: it holds while its publisher lives."""


class DeviceSpec(Struct, frozen=True, kw_only=True):
    """One battery on a source. What is None is searched for among the protocol's usual values."""

    name: str
    protocol: str = AUTO
    invert_current: bool = False
    current_scale: float = 1.0
    capacity_scale: float = 1.0
    lost_after_s: float | None = None
    baud: int | None = None
    address: int | None = None
    pack: int | None = None
    """Its place, from 1, in a reply that holds a whole stack."""
    poll_s: float = 1.0
    listen_only: bool = False
    instance: int | None = None
    """NMEA 2000's number for a battery."""
    base_topic: str | None = None
    """What the topics of one of a preset's batteries start with."""
    topics: dict[str, TopicSpec] = {}
    allow_handshake: bool = False
    """Allows a Bluetooth driver that sends more than requests for data."""


def check_protocol(device: DeviceSpec, protocols: Iterable[str]) -> None:
    known = [AUTO, *protocols]
    if device.protocol not in known:
        word = device.protocol[:80]
        close = get_close_matches(word.lower(), known, 1)
        advice = f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}"
        raise BridgeError(f"{device.name}: unknown protocol {word!r}: {advice}")


def names_of(devices: Iterable[DeviceSpec]) -> str:
    return " and ".join(device.name for device in devices)


def check_same(port: str, devices: Sequence[DeviceSpec], *settings: str) -> None:
    """For settings that are the port's own, which only one of its devices needs to give."""
    for setting in settings:
        if len({getattr(device, setting) for device in devices} - {None, AUTO}) > 1:
            raise BridgeError(f"{names_of(devices)} share {port}, so they need the same {setting}")
