"""Sends the outbox over one connection, in order, and deletes what the broker accepts.

Under MQTT 5 a broker may refuse a message. Its topic is then held back while the others go on, and
the refused message alone is tried again from time to time. Once it is accepted, the outbox is sent
again from its start.
"""

import time
from collections.abc import Collection
from queue import SimpleQueue

from paho.mqtt.reasoncodes import ReasonCode

from edge.mqtt.connection import Connection
from edge.mqtt.parameters import LINK
from edge.mqtt.refusals import Publication, Refusals
from edge.mqtt.topics import Topics
from edge.store.outbox import Outbox, OutboxMessage


class Delivery:
    """Paho reports acknowledgements on its own thread; all else runs on the publisher's."""

    def __init__(
        self,
        connection: Connection,
        outbox: Outbox,
        topics: Topics,
        batteries: Collection[str],
        refusals: Refusals,
    ) -> None:
        self.refusals = refusals
        self._window = min(LINK.window, connection.receive_maximum)
        self._client = connection.client
        self._outbox = outbox
        self._topics = topics
        self._acknowledgements: SimpleQueue[tuple[int, ReasonCode]] = SimpleQueue()
        self._unsent: list[Publication] = []
        self._in_flight: dict[int, Publication] = {}
        self._delivered: list[int] = []
        self._deleted_s = 0.0
        self._sent_up_to = 0
        self._sends_outbox = True
        self._must_rewind = False
        self._allowance, self._allowed_s = float(LINK.window), time.monotonic()
        self._retain_from = dict.fromkeys(batteries, 0)
        for battery in batteries:
            if newest := outbox.newest_health(battery):
                self._retain_from[battery] = newest.number + (newest.was_reset or newest.is_stale)

    @property
    def settled(self) -> bool:
        """Whether the broker has answered all that there is to send."""
        backlog_waits = self._sends_outbox and (self._must_rewind or self._allowance < 1)
        return not (self._in_flight or self._unsent or backlog_waits)

    def note_acknowledgement(self, mid: int, reason: ReasonCode) -> None:
        self._acknowledgements.put((mid, reason))

    def publish(self, topic: str, payload: bytes, *, retain: bool = True) -> None:
        """Something that is not in the outbox. It goes first, at the next `advance`."""
        self._unsent.append(Publication(topic, payload, retain))

    def restate_health(self) -> None:
        """For a broker that has lost what it retained, or retains a replaced battery's figures."""
        for battery in self._retain_from:
            newest = self._outbox.newest_health(battery)
            if newest and (newest.was_reset or not (newest.waits or newest.is_stale)):
                payload = b"" if newest.was_reset else newest.payload
                self.publish(self._topics.of(battery, "health"), payload)

    def advance(self) -> None:
        self._collect()
        if time.monotonic() - self._deleted_s >= LINK.delete_every_s:
            self.finish()
        while self._unsent and len(self._in_flight) < self._window:
            state = self._unsent.pop(0)
            if state.topic in self.refusals:
                self.refusals.hold(state)
            else:
                self._send(state)
        if self._sends_outbox:
            if self._must_rewind and not self._in_flight:
                self.finish()
                self._sent_up_to, self._must_rewind = 0, False
            if not self._must_rewind:
                self._send_outbox()
            # Last and alone, in case the broker hangs up on it.
            if not self._in_flight:
                self._try_a_refused_topic()

    def close_outbox(self) -> None:
        """Leave the rest of a backlog for the next connection."""
        self._sends_outbox = False

    def finish(self) -> None:
        """Delete what has been accepted, in one write."""
        self._collect()
        if self._delivered:
            self._outbox.acknowledge(self._delivered)
            self._delivered, self._deleted_s = [], time.monotonic()

    def _try_a_refused_topic(self) -> None:
        if trial := self.refusals.next_trial():
            retain = self._is_retained(trial.source) if trial.source else trial.retain
            self._send(trial._replace(retain=retain))

    def _send_outbox(self) -> None:
        now_s = time.monotonic()
        earned = (now_s - self._allowed_s) * LINK.backlog_per_s
        self._allowance, self._allowed_s = min(self._allowance + earned, LINK.window), now_s
        while (room := min(self._window - len(self._in_flight), int(self._allowance))) > 0:
            if not (messages := self._outbox.after(self._sent_up_to, room)):
                break
            for message in messages:
                topic = self._topics.of(message.battery, message.type)
                if topic not in self.refusals:
                    retain = self._is_retained(message)
                    self._send(Publication(topic, message.payload, retain, message))
                    self._allowance -= 1
                self._sent_up_to = message.number

    def _is_retained(self, message: OutboxMessage) -> bool:
        """A newer message may have been delivered already, and must stay the retained one."""
        first = self._retain_from.get(message.battery)
        return message.type == "health" and first is not None and message.number >= first

    def _send(self, sent: Publication) -> None:
        mid = self._client.publish(sent.topic, sent.payload, qos=1, retain=sent.retain).mid
        self._in_flight[mid] = sent

    def _collect(self) -> None:
        while not self._acknowledgements.empty():
            mid, reason = self._acknowledgements.get()
            if sent := self._in_flight.pop(mid, None):
                if reason.is_failure:
                    self.refusals.add(sent, reason)
                else:
                    self._note_accepted(sent)

    def _note_accepted(self, sent: Publication) -> None:
        if message := sent.source:
            self._delivered.append(message.number)
            if sent.retain:
                self._retain_from[message.battery] = message.number
        if sent.topic in self.refusals:
            latest = self.refusals.remove(sent.topic)
            if latest.source is None and latest != sent:
                self._unsent.insert(0, latest)
            self._must_rewind = True
