"""The tuned values of the path from a source to the store."""

from msgspec import Struct


class IngestParameters(Struct, frozen=True, kw_only=True):
    inbox_samples: int = 1500
    """A source waits while this many are unprocessed. With one more read and the kernel's buffer,
    under 5,000 lines can then follow an uncommitted cycle."""
    overflow_samples: int = 50_000
    """The most that are kept from a source that cannot wait: 14 hours at one a second, or a burst
    from a recorded log, in about 10 MB."""
    checkpoint_s: float = 290.0
    """A power cut loses at most five minutes of readings; saving more often wears the card."""
    checkpoint_lines: int = 4000
    """Well within what a device can send again."""
    repeat_lines: int = 50_000
    """How far back a line that is sent again is recognised, as the line protocol promises."""

    trusted_step_s: float = 30.0
    """A step forward in time up to this needs no confirmation by the next sample."""
    wall_step_s: float = 2.0
    """The wall clock was set if it moves by this much against the monotonic clock."""
    max_lag_s: float = 60.0
    """An uptime clock that has drifted this far behind the wall clock is aligned again."""

    lost_s: float = 30.0
    """The shortest silence that raises `telemetry_lost`."""
    search_s: float = 90.0
    """The same while the protocol is being detected, which takes about a minute."""
    quiet_s: float = 5.0
    """The shortest silence after which another battery may take over the pack."""
    missed_readings: int = 3
    """A slow device is given this many of its own intervals."""
    longest_interval_s: float = 900.0
    """A longer wait between readings was an outage, and not the device's interval."""
    in_transit_s: float = 1.0
    """A reading that was already on its way says nothing about where a pack is now."""

    round_s: float = 1.5
    """Longer than the usual poll, so that only a reading wakes a battery's thread."""
    after_fault_s: float = 5.0
    """The pause after an unforeseen error, so that one that recurs cannot take all the CPU."""
    first_retry_s: float = 10.0
    longest_retry_s: float = 900.0
    """A failed analysis is tried again at intervals that double between these two."""


INGEST = IngestParameters()
