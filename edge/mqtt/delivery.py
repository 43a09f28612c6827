"""Sends the outbox over one connection, in order, and deletes what the broker acknowledges."""

import time
from collections.abc import Collection
from queue import SimpleQueue

from paho.mqtt.client import Client

from edge.mqtt.parameters import LINK
from edge.mqtt.topics import Topics
from edge.store.outbox import Outbox, OutboxMessage


class Delivery:
    """Paho reports acknowledgements on its own thread; all else runs on the publisher's."""

    def __init__(
        self, client: Client, outbox: Outbox, topics: Topics, batteries: Collection[str]
    ) -> None:
        self.acknowledgements: SimpleQueue[int] = SimpleQueue()
        self._client = client
        self._outbox = outbox
        self._topics = topics
        self._in_flight: dict[int, int | None] = {}
        self._delivered: list[int] = []
        self._deleted_s = 0.0
        self._sent_up_to = 0
        self._retain_from = dict.fromkeys(batteries, 0)
        for battery in batteries:
            if newest := outbox.newest_health(battery):
                self._retain_from[battery] = newest.number + (newest.was_reset or newest.is_stale)

    @property
    def settled(self) -> bool:
        return not self._in_flight

    def retain(self, topic: str, payload: bytes) -> None:
        self._publish(topic, payload, retain=True)

    def restate_health(self) -> None:
        """For a broker that has lost what it retained, or retains a replaced battery's figures."""
        for battery in self._retain_from:
            newest = self._outbox.newest_health(battery)
            if newest and (newest.was_reset or not (newest.waits or newest.is_stale)):
                payload = b"" if newest.was_reset else newest.payload
                self.retain(self._topics.of(battery, "health"), payload)

    def advance(self) -> None:
        self._collect()
        if time.monotonic() - self._deleted_s >= LINK.delete_every_s:
            self.finish()
        for waiting in self._outbox.after(
            self._sent_up_to, max(LINK.window - len(self._in_flight), 0)
        ):
            topic = self._topics.of(waiting.battery, waiting.type)
            self._publish(topic, waiting.payload, self._is_retained(waiting), waiting.number)
            self._sent_up_to = waiting.number

    def finish(self) -> None:
        """Delete what has been acknowledged, in one write."""
        self._collect()
        if self._delivered:
            self._outbox.acknowledge(self._delivered)
            self._delivered, self._deleted_s = [], time.monotonic()

    def _is_retained(self, waiting: OutboxMessage) -> bool:
        """An earlier connection may have delivered a newer message, which must stay retained."""
        first = self._retain_from.get(waiting.battery)
        return waiting.type == "health" and first is not None and waiting.number >= first

    def _publish(self, topic: str, payload: bytes, retain: bool, number: int | None = None) -> None:
        self._in_flight[self._client.publish(topic, payload, qos=1, retain=retain).mid] = number

    def _collect(self) -> None:
        while not self.acknowledgements.empty():
            if (number := self._in_flight.pop(self.acknowledgements.get(), None)) is not None:
                self._delivered.append(number)
