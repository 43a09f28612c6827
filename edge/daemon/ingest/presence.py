"""Judges whether a BMS still answers, by how often it usually does."""

from msgspec import Struct

from edge.daemon.ingest.parameters import INGEST


class ReplyInterval(Struct):
    """The last two waits for a reading. The shorter counts, so an outage is ignored."""

    waits_s: list[float] = []

    @property
    def timeout_s(self) -> float:
        return INGEST.missed_readings * min(
            min(self.waits_s, default=0.0), INGEST.longest_interval_s
        )


class Presence:
    def __init__(
        self, interval: ReplyInterval, lost_after_s: float | None, start_s: float, searching: bool
    ) -> None:
        self._interval = interval
        self._searching = searching
        self._lost_after_s = lost_after_s
        self._start_s = start_s
        self._heard_s: float | None = None
        self._link_is_down = False

    @property
    def limit_s(self) -> float:
        least_s = INGEST.search_s if self._searching and self._heard_s is None else INGEST.lost_s
        return self._lost_after_s or max(least_s, self._interval.timeout_s)

    def note_readings(self, count: int, now_s: float) -> None:
        waits_s = [] if self._heard_s is None else [now_s - self._heard_s]
        waits_s += [0.0] * min(count - 1, 2)
        self._interval.waits_s = (self._interval.waits_s + waits_s)[-2:]
        self._heard_s, self._link_is_down = now_s, False

    def note_link_down(self) -> None:
        self._link_is_down = True

    def silence_s(self, now_s: float) -> float:
        return now_s - (self._start_s if self._heard_s is None else self._heard_s)

    def is_lost(self, now_s: float) -> bool:
        return self.silence_s(now_s) >= self.limit_s

    def is_quiet(self, now_s: float) -> bool:
        """Silent for long enough that its pack may be elsewhere."""
        return self._link_is_down or self.silence_s(now_s) >= max(
            INGEST.quiet_s, self._interval.timeout_s
        )

    def is_online(self, now_s: float) -> bool:
        return self._heard_s is not None and not self._link_is_down and not self.is_lost(now_s)
