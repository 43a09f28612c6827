"""The waits and limits of the MQTT source."""

from msgspec import Struct


class MqttParameters(Struct, frozen=True, kw_only=True):
    join_s: float = 0.5
    """Values that come closer together than this are one reading. Publishers send a reading's
    topics within milliseconds, and readings at least a second apart."""
    hold_s: float = 120.0
    """The default for the silence that ends the holding of values. It spans two heartbeats of
    Home Assistant's clock, which ticks each minute."""
    periodic_age_s: float = 30.0
    """A periodic publisher's voltage and current are stale after this: the slowest, batmon-ha,
    repeats them every 10 s."""
    slow_age_s: float = 180.0
    """The same for its other values, some of which come once a minute."""
    first_sample_s: float = 15.0
    """Silence for this long after subscribing is reported."""
    keep_alive_s: float = 30.0
    """Venus OS stops publishing 60 s after the last keep-alive."""
    refresh_s: float = 20.0
    """Venus OS is asked for its unchanged values after this long without a sample, so that a
    battery at rest does not raise `telemetry_lost`."""
    max_payload_bytes: int = 64 << 10
    """Real payloads are under 2 kB. A larger one is counted, and not parsed."""
    max_packet_bytes: int = 4 << 20
    """An MQTT 5 broker is asked not to send anything larger."""
    max_batteries: int = 256
    """Followed at once while none is chosen, since a wildcard also matches other devices."""


PARAMETERS = MqttParameters()
