"""The tuned values of the link to the broker."""

from msgspec import Struct


class LinkParameters(Struct, frozen=True, kw_only=True):
    answer_s: float = 10.0
    """How long a broker may take to accept a connection, over a slow mobile link."""
    mqtt5_answer_s: float = 1.5
    """The same for a first try with MQTT 5, which some older brokers never answer."""
    first_retry_s: float = 0.25
    longest_retry_s: float = 5.0
    """Reconnection is tried at intervals that double between these two."""
    max_packet_bytes: int = 65_536
    """The daemon expects only short messages, and a huge one would take its memory."""
    window: int = 100
    """Messages in flight. The rest stay on the disk, so a long backlog takes no memory."""
    backlog_per_s: float = 200.0
    """A backlog's rate, after its first window. Mosquitto queues only 1,000 messages for each
    subscriber by default, and drops the rest; one that takes up to 5 ms a message keeps up."""
    first_refusal_retry_s: float = 1.0
    longest_refusal_retry_s: float = 30.0
    """A message that the broker refused is tried again at intervals that double between these."""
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
