"""Keeps every `health` and `alarm` message once: receive a batch, commit it, then acknowledge it.

After any failure the collector drops both its connections and starts again. The broker then sends
what was not acknowledged, and the database ignores an `id` that it has. With PostgreSQL, a
collector also empties and closes the session of any other that has stopped.
"""

import logging
import time
from collections import Counter
from contextlib import closing
from threading import Event

import msgspec
from msgspec import Struct
from paho.mqtt.client import MQTTMessage
from sqlalchemy import URL

from edge.config.mqtt import MqttConfig
from edge.fleet.database import Batch, DatabaseAwayError, FleetWriter, connected, shown
from edge.fleet.rows import MalformedError, owner_of, row_of
from edge.fleet.slots import FIRST_SLOT, Slots, slots_of
from edge.fleet.subscription import BrokerAwayError, Subscription
from edge.mqtt.resend import ResendRequest
from edge.mqtt.retained import publish_retained
from edge.mqtt.topics import Topics

log = logging.getLogger(__name__)


class CollectorParameters(Struct, frozen=True, kw_only=True):
    first_retry_s: float = 0.25
    longest_retry_s: float = 5.0
    """Short, since the broker's queue fills while the collector is away."""
    round_s: float = 1.0
    """How often it looks for a stopped collector's session, and for a request to stop."""
    drained_s: float = 2.0
    """A session without a subscription that has been silent for this long is empty."""
    report_s: float = 600.0


COLLECTOR = CollectorParameters()


class Collector:
    def __init__(self, url: URL, mqtt: MqttConfig, resend: ResendRequest | None = None) -> None:
        self.counts: Counter[str] = Counter()
        self._url = url
        self._mqtt = mqtt
        self._resend = resend
        self._stopping = Event()
        self._delay_s = COLLECTOR.first_retry_s
        self._complaint = ""
        self._reported_s = time.monotonic()

    def run(self) -> None:
        """Until `stop` is called."""
        while not self._stopping.is_set():
            try:
                with connected(self._url) as connection:
                    writer = FleetWriter(connection)
                    with slots_of(connection) as slots:
                        self._collect(writer, slots)
            except (BrokerAwayError, DatabaseAwayError) as error:
                if str(error) != self._complaint:
                    self._complaint = str(error)
                    log.warning("%s; trying again", self._complaint)
                time.sleep(self._delay_s)
                self._delay_s = min(2 * self._delay_s, COLLECTOR.longest_retry_s)
        self._report()

    def stop(self) -> None:
        self._stopping.set()

    def _collect(self, writer: FleetWriter, slots: Slots | None) -> None:
        slot = slots.take_lowest() if slots else FIRST_SLOT
        self._serve(writer, slots, slot)
        if slots and not self._stopping.is_set():
            self._close_session(writer, slots, slot)
            self._serve(writer, slots, FIRST_SLOT)

    def _serve(self, writer: FleetWriter, slots: Slots | None, slot: int) -> None:
        """Until told to stop, or until it has taken the first slot, which must never lie idle."""
        with closing(self._open(writer, slot, shared=bool(slots))) as subscription:
            if slots:
                subscription.subscribe_shared()
            if slot == FIRST_SLOT:
                subscription.subscribe_to_all(behind_shared=bool(slots))
            self._keep_until_answered(writer, subscription)
            log.info("collecting into %s, as collector %d", shown(self._url), slot + 1)
            self._complaint = ""
            self._ask_for_history()
            while not self._stopping.is_set():
                until_s = time.monotonic() + COLLECTOR.round_s
                while time.monotonic() < until_s:
                    self._keep(writer, subscription, COLLECTOR.round_s)
                self._delay_s = COLLECTOR.first_retry_s
                if time.monotonic() - self._reported_s > COLLECTOR.report_s:
                    self._report()
                if slots and (other := slots.take_abandoned(slot)) is not None:
                    if other == FIRST_SLOT:
                        return
                    self._close_session(writer, slots, other)

    def _close_session(self, writer: FleetWriter, slots: Slots, slot: int) -> None:
        """Else the broker would go on queueing a share of the messages for it."""
        with closing(self._open(writer, slot, shared=True)) as subscription:
            subscription.unsubscribe_shared()
            self._keep_until_answered(writer, subscription)
            is_empty = False
            while not (is_empty or self._stopping.is_set()):
                is_empty = not self._keep(writer, subscription, COLLECTOR.drained_s)
        if is_empty:
            slots.give_up(slot)
            log.info("the session of collector %d is emptied and closed", slot + 1)

    def _open(self, writer: FleetWriter, slot: int, *, shared: bool) -> Subscription:
        return Subscription(self._mqtt, f"fadewatch-{writer.fleet_id}", slot, needs_mqtt5=shared)

    def _keep_until_answered(self, writer: FleetWriter, subscription: Subscription) -> None:
        while not subscription.is_answered and not self._stopping.is_set():
            self._keep(writer, subscription, COLLECTOR.first_retry_s)

    def _keep(self, writer: FleetWriter, subscription: Subscription, patience_s: float) -> bool:
        """One batch. Returns whether anything came."""
        messages = subscription.receive(patience_s)
        batch = batch_of([each for each in messages if not subscription.went_to_the_group(each)])
        new = writer.write(batch)
        subscription.acknowledge(messages)
        self.counts.update(new=new, repeated=len(batch.rows) - new, malformed=len(batch.skipped))
        for reason, topic in dict(batch.skipped).items():
            log.warning("skipped a payload (%s) on %s", reason, topic)
        return bool(messages)

    def _ask_for_history(self) -> None:
        """Only once the subscription stands, so that no answer is missed."""
        if self._resend:
            topic = Topics(self._mqtt.topic_prefix, "").resend
            publish_retained(self._mqtt, {topic: msgspec.json.encode(self._resend)})
            self._resend = None
            log.info("asked every gateway to send its stored history again")

    def _report(self) -> None:
        self._reported_s = time.monotonic()
        counts = (self.counts[name] for name in ("new", "repeated", "malformed"))
        log.info("so far: %d messages kept, %d repeated, %d malformed", *counts)


def batch_of(messages: list[MQTTMessage]) -> Batch:
    batch = Batch()
    for message in messages:
        topic = message.topic
        try:
            if not message.payload and topic.endswith("/health"):
                batch.withdrawn[owner_of(topic)] = time.time()
            else:
                batch.rows.append(row_of(topic, message.payload, time.time()))
        except MalformedError as error:
            batch.skipped.append((str(error), topic))
    return batch
