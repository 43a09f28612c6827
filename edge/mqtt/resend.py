"""Sends the stored history again when asked, for a collector that came late.

The request is retained, so a gateway that is offline finds it later. Each is served once: its id
and the progress are saved. The answer goes to each battery's `history` topic, where an old alarm
pages nobody and displaces nothing.
"""

import logging
import time
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from edge.mqtt.delivery import Delivery
from edge.mqtt.parameters import LINK
from edge.mqtt.topics import Topics
from edge.pipeline.messages import decode_message
from edge.store.store import Store

log = logging.getLogger(__name__)

_MAX_REQUEST_BYTES = 1000


class ResendRequest(Struct, frozen=True):
    id: Annotated[str, Meta(min_length=1, max_length=64)]
    since: float | None = None
    """Only messages from this Unix time on."""
    per_s: Annotated[float, Meta(ge=0.01)] = 20.0
    """Messages a second from each gateway. A large fleet should ask for fewer."""


class _ResendProgress(Struct):
    request: ResendRequest
    last_number: int
    """Later messages reach the collector in the ordinary way."""
    done_up_to: int = 0


class HistorySender:
    """`receive` runs on paho's thread, and `advance` on the publisher's."""

    def __init__(self, store: Store, topics: Topics) -> None:
        self._store = store
        self._topics = topics
        self._progress = store.state("gateway", "resend", _ResendProgress)
        self._request = self._progress.request if self._progress else None
        self._batch: tuple[Delivery, int] | None = None
        """The connection that the batch in flight went over, and its last number."""
        self._next_batch_s = 0.0

    def receive(self, payload: bytes) -> None:
        """An empty payload withdraws the request."""
        try:
            if len(payload) > _MAX_REQUEST_BYTES:
                raise ValueError(f"it is longer than {_MAX_REQUEST_BYTES} bytes")
            self._request = msgspec.json.decode(payload, type=ResendRequest) if payload else None
        except (ValueError, RecursionError) as error:
            log.warning("mqtt: a request on %s is ignored: %s", self._topics.resend, error)

    def advance(self, delivery: Delivery) -> None:
        """Send the next batch, once the outbox and the batch before have been accepted."""
        if (request := self._request) is None or not delivery.settled:
            return
        if self._progress is None or self._progress.request.id != request.id:
            log.info("mqtt: sending the stored history again, as request %r asks", request.id)
            self._progress = _ResendProgress(request, self._store.outbox.last_number())
            self._batch = None
        progress = self._progress
        batch, self._batch = self._batch, None
        if any(topic.endswith("/history") for topic in delivery.refusals.causes()):
            return
        if batch and batch[0] is delivery:
            progress.done_up_to = batch[1]
            self._store.save_state("gateway", "resend", progress)
        if progress.done_up_to < progress.last_number and time.monotonic() >= self._next_batch_s:
            self._send_batch(delivery, progress)

    def _send_batch(self, delivery: Delivery, progress: _ResendProgress) -> None:
        request = progress.request
        per_s = min(request.per_s, LINK.backlog_per_s)
        size = max(min(int(per_s), LINK.window), 1)
        number, count = progress.done_up_to, 0
        while count < size and (messages := self._store.outbox.stored_after(number, size - count)):
            number = messages[-1].number
            for _, battery, _, payload in messages:
                if request.since is None or (decode_message(payload).time or 0) >= request.since:
                    delivery.publish(self._topics.of(battery, "history"), payload, retain=False)
                    count += 1
        self._batch = delivery, number if count else progress.last_number
        self._next_batch_s = time.monotonic() + count / per_s
