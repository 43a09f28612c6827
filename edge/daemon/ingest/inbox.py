"""Carries readings from a port's thread to a battery's.

A source that can wait does so while the inbox is full. One that cannot has far more room; beyond
that its readings are dropped, and the next that is taken is marked as following a gap.
"""

import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import NamedTuple

from edge.daemon.ingest.parameters import INGEST
from edge.daemon.ingest.timeline import Moment
from firmware_bridge.sample import Sample


class Arrival(NamedTuple):
    samples: list[Sample]
    """Empty means that the port has gone."""
    moment: Moment
    after_gap: bool = False


class Inbox:
    def __init__(self) -> None:
        self._queue: SimpleQueue[Arrival | None] = SimpleQueue()
        self._room = threading.Condition()
        self._unfinished = 0
        self.is_overflowing = False

    def offer(self, arrival: Arrival) -> bool:
        """Whether it was taken. An overflow lasts until half is worked off, so gaps are few."""
        most = INGEST.overflow_samples // (2 if self.is_overflowing else 1)
        after_gap, self.is_overflowing = self.is_overflowing, self._unfinished >= most
        if not self.is_overflowing:
            self.put(arrival._replace(after_gap=after_gap))
        return not self.is_overflowing

    def put(self, arrival: Arrival) -> None:
        with self._room:
            self._unfinished += len(arrival.samples)
        self._queue.put(arrival)

    def wake(self) -> None:
        self._queue.put(None)

    def wait_for_room(self, timeout_s: float) -> bool:
        with self._room:
            return self._room.wait_for(lambda: self._unfinished < INGEST.inbox_samples, timeout_s)

    def serve(self, receive: Callable[[Arrival], None], timeout_s: float) -> None:
        """Hand over the next arrival. It counts as waiting until what it completed is committed."""
        try:
            arrival = self._queue.get(timeout=timeout_s)
        except Empty:
            return
        if arrival is None:
            return
        try:
            receive(arrival)
        finally:
            with self._room:
                self._unfinished -= len(arrival.samples)
                self._room.notify()

    def is_empty(self) -> bool:
        return self._queue.empty()
