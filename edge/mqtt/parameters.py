"""The tuned values of the link to the broker."""

from msgspec import Struct


class LinkParameters(Struct, frozen=True, kw_only=True):
    answer_s: float = 10.0
    """How long a broker may take to accept a connection, over a slow mobile link."""
    first_retry_s: float = 0.25
    longest_retry_s: float = 5.0
    """Reconnection is tried at intervals that double between these two."""
    window: int = 100
    """Messages in flight. The rest stay on the disk, so a long backlog takes no memory."""
    delete_every_s: float = 1.0
    """Acknowledged messages leave the outbox in batches, to spare the card."""
    farewell_s: float = 1.0
    """How long a stopping daemon waits for acknowledgements."""
    after_birth_s: float = 2.0
    """Home Assistant misses discovery messages that answer its birth message at once."""
    refusal_s: float = 3.0
    """A connection that drops this soon after discovery was sent may have been dropped for it."""
    refusals_to_pause: int = 3
    discovery_pause_s: float = 3600.0
    """After so many such drops in a row, discovery is left out for this long."""


LINK = LinkParameters()
