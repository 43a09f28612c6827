"""What reading a source gives."""

from msgspec import Struct

from firmware_bridge.sample import Sample

BAD_FRAME_REASONS = ("damaged_frame", "bad_content", "unknown_line", "oversized")
"""Of a source's counts, those of bad frames and payloads."""
NORMAL_REASONS = ("echo", "other_traffic", "retained")
"""Those that are no sign of a fault. The rest are such as stray_bytes and unanswered requests."""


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
    baud: int | None = None
    address: int | None = None
    instance: int | None = None
    base_topic: str | None = None

    def __str__(self) -> str:
        places = {
            " at {} baud": self.baud,
            ", address {}": self.address,
            ", instance {}": self.instance,
            " under {}": self.base_topic,
        }
        return self.protocol + "".join(
            form.format(value) for form, value in places.items() if value is not None
        )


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
