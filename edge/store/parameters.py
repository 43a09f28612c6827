"""The store's tuned values. Most trade what a failure can lose against wear of the SD card."""

from msgspec import Struct


class StoreParameters(Struct, frozen=True, kw_only=True):
    outbox_messages: int = 20_000
    """The most that wait for each battery: a year's, even at fifty a day."""
    log_bytes: int = 1_000_000
    """SQLite's write-ahead log is emptied once it is longer than this."""
    backup_bytes_a_day: float = 4e6
    """For each battery. A store larger than this is backed up less often than daily."""
    backup_after_start_s: float = 60.0
    """So that a daemon that keeps restarting does not keep making backups."""
    backup_retry_s: float = 3600.0
    """After a backup has failed, as on a full disk."""


STORE = StoreParameters()
