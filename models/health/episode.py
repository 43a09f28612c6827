"""What the sample path hands to the capacity estimator."""

from msgspec import Struct


class Episode(Struct, frozen=True, kw_only=True):
    """A stretch of use that has just ended."""

    time_s: float
    """Of its last sample."""
