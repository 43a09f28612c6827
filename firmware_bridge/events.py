"""What reading a port gives."""

from msgspec import Struct

from firmware_bridge.sample import Sample

BAD_FRAME_REASONS = ("damaged_frame", "bad_content", "unknown_line")
"""Of a reader's counts, those of bad frames. The rest are stray_bytes, unanswered requests, and
the echo and other_traffic that are normal on a bus."""


class Samples(Struct, frozen=True):
    """One device's readings, oldest first. A `pack_id` of None is unknown, not another pack."""

    device: str
    samples: list[Sample]


class LinkUp(Struct, frozen=True):
    """The port has been opened."""


class LinkDown(Struct, frozen=True):
    """The port is lost or cannot be opened. It comes once an outage, and says what to mend."""

    reason: str


class Detected(Struct, frozen=True):
    """What answered, where the settings left it open. Hand it back after a restart."""

    protocol: str
    baud: int
    address: int | None = None


class Nameplates(Struct, frozen=True):
    """What each device's BMS says of its make and size, when that changes. Hand it back too."""

    by_device: dict[str, dict[str, str]]


class Notice(Struct, frozen=True):
    """A line for the log, already rate-limited. Without a device it is about the whole port."""

    device: str | None
    text: str


class Silence(Notice, frozen=True):
    """The notice that everything has been tried once, and nothing answered. Trying goes on."""


Event = Samples | LinkUp | LinkDown | Detected | Nameplates | Notice
