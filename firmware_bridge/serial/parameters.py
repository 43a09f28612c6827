"""The waits and retries of the serial source."""

from msgspec import Struct


class SerialParameters(Struct, frozen=True, kw_only=True):
    # Searching
    listen_s: float = 2.5
    """For a streaming device at each baud rate; they send about once a second."""
    quick_timeout_s: float = 0.5
    """Most devices answer at once, so every other round of a search waits only this long."""
    probe_tries: int = 2
    """The first request may only wake the BMS."""
    retry_last_found_every: int = 5
    """Setups tried between tries of the last one found, whose BMS is probably only asleep."""
    polled_silence_s: float = 30.0
    """Without an answer for this long, the search starts again."""
    streaming_silence_s: float = 600.0
    """The same for a streaming device, which may be set to send seldom."""
    first_sample_s: float = 15.0
    """A streaming device that has sent nothing by then is reported."""

    # Polling
    tries: int = 3
    """For a request without whose reply there is no sample."""
    optional_tries: int = 2
    optional_timeout_s: float = 1.0
    """Many devices never answer an optional request, and must not slow the poll."""
    longest_optional_backoff_s: float = 120.0
    silent_pack_backoff_s: float = 10.0
    """A silent pack's timeouts would otherwise starve its neighbours on the bus."""

    # Listening only
    overhear_s: float = 4.0
    """At each baud rate, at first; most inverters poll every second or two."""
    longest_overhear_s: float = 64.0
    overheard_reply_s: float = 3.0
    """A reply that comes later than this after a request is not paired with it."""
    overheard_age_s: float = 15.0
    """Older replies are left out of a reading, since the master may ask for some only seldom."""

    # One exchange
    longest_wait_for_quiet_s: float = 1.0
    """On a bus that is never quiet, the request is sent anyway."""
    late_reply_s: float = 15.0
    """For this long, a reply that fits an earlier request better is taken to be that one's."""


PARAMETERS = SerialParameters()
