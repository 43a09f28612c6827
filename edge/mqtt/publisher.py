"""Keeps the connection to the broker. No other thread ever waits on it.

Each connection has a new client, so paho's own queue in memory never replays anything stale.
"""

import logging
import math
import random
import threading
import time
from collections.abc import Callable, Container, Iterable

import msgspec
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edge.config.settings import Config
from edge.errors import UsageError
from edge.mqtt.announcements import Announcements
from edge.mqtt.connection import Connection, abandon, connect_newest, hang_up
from edge.mqtt.delivery import Delivery
from edge.mqtt.parameters import LINK
from edge.mqtt.refusals import Refusals
from edge.mqtt.resend import HistorySender
from edge.mqtt.topics import OFFLINE, ONLINE, Topics
from edge.store.store import Store
from edge.task import Task

log = logging.getLogger(__name__)


class Publisher(Task):
    def __init__(self, config: Config, store: Store) -> None:
        super().__init__("the publisher")
        self.topics = Topics(config.mqtt.topic_prefix, config.gateway)
        self.connections = 0
        self.refusals = Refusals(self.topics)
        self._config = config
        self._store = store
        self._announcements = Announcements(config, self.topics, store)
        self._wake = threading.Event()
        self._lock = threading.Lock()
        self._retained: dict[str, bytes] = {}
        self._changed: dict[str, bytes] = {}
        self._client: Client | None = None
        self._announce_at_s = math.inf
        self._history = HistorySender(store, self.topics)
        self._listeners: dict[str, Callable[[bytes], None]] = {
            self.topics.resend: self._history.receive
        }

    def listen(self, topic: str, receive: Callable[[bytes], None]) -> None:
        """Subscribe on every connection. Call it before `start`; `receive` must be quick."""
        self._listeners[topic] = receive

    def retain(self, topic: str, payload: bytes) -> None:
        """State, of which only the latest counts. It is sent again on each connection."""
        with self._lock:
            if self._retained.get(topic) != payload:
                self._retained[topic] = self._changed[topic] = payload
                self.wake()

    def retain_status(self, battery: str, online: bool) -> None:
        self.retain(self.topics.of(battery, "status"), ONLINE if online else OFFLINE)

    def retain_alarms(self, battery: str, kinds: Iterable[str], active: Container[str]) -> None:
        flags = {kind: kind in active for kind in kinds}
        self.retain(self.topics.of(battery, "alarms"), msgspec.json.encode(flags))

    @property
    def is_connected(self) -> bool:
        return self._client is not None

    def send(self, topic: str, payload: bytes) -> None:
        """A passing reading, which is dropped if the broker is away."""
        if client := self._client:
            client.publish(topic, payload)

    def wake(self) -> None:
        """Have the outbox looked at."""
        self._wake.set()

    def stop(self) -> None:
        super().stop()
        self.wake()

    def _work(self) -> None:
        delay_s, complaint = LINK.first_retry_s, ""
        while not self._stopping.is_set():
            try:
                connection = self._connect()
            except UsageError as error:
                if str(error) != complaint:
                    complaint = str(error)
                    log.warning("mqtt: %s. Messages wait in the outbox meanwhile", complaint)
            else:
                connected_s, complaint = time.monotonic(), ""
                was_refused = self._serve(connection)
                if was_refused or time.monotonic() - connected_s > delay_s:
                    delay_s = LINK.first_retry_s
            # The jitter keeps a fleet from returning to a restarted broker all at once.
            self._stopping.wait(delay_s * random.uniform(0.5, 1.0))
            delay_s = min(2 * delay_s, LINK.longest_retry_s)

    def _connect(self) -> Connection:
        def prepare(client: Client) -> None:
            client.max_inflight_messages = LINK.window
            client.will_set(self.topics.status, OFFLINE, qos=1, retain=True)

        mqtt = self._config.mqtt
        # With a steady id the broker ends a dead session before this one says it is online.
        client_id = f"{mqtt.topic_prefix}-{self._config.gateway}".replace("/", "-")
        connection = connect_newest(
            mqtt, client_id, prepare, max_packet_bytes=LINK.max_packet_bytes
        )
        self.connections += 1
        version = "5" if connection.mqtt5 else "3.1.1"
        log.info("mqtt: connected to %s:%d with MQTT %s", mqtt.host, mqtt.port, version)
        return connection

    def _serve(self, connection: Connection) -> bool:
        """Until the connection ends. Returns whether the broker refused a message."""
        client, names = connection.client, self._config.names
        delivery = Delivery(connection, self._store.outbox, self.topics, names, self.refusals)
        refused_before = self.refusals.count
        lost = threading.Event()

        def on_publish(
            _client: Client, _data: object, mid: int, reason: ReasonCode, _: object
        ) -> None:
            delivery.note_acknowledgement(mid, reason)
            self.wake()

        def on_disconnect(*_arguments: object) -> None:
            lost.set()
            self.wake()

        client.on_publish, client.on_disconnect = on_publish, on_disconnect
        client.on_message = self._on_message
        # Some brokers drop a client for a forbidden subscription, as for a forbidden message.
        if not (was_paused := self._announcements.is_paused):
            self._subscribe(client)
        self._announce(delivery)
        self._client = client
        while client.is_connected() and not lost.is_set() and not self._stopping.is_set():
            if was_paused and not (was_paused := self._announcements.is_paused):
                self._subscribe(client)
                self._announce(delivery)
            self._advance(delivery)
            self._history.advance(delivery)
            self._wake.wait(1.0 if delivery.settled else 0.1)
            self._wake.clear()
        if self._stopping.is_set():
            self._disconnect(client, delivery)
        else:
            log.warning("mqtt: the connection is lost. Messages wait in the outbox meanwhile")
            abandon(client)
        delivery.finish()
        self._client = None
        was_refused = self.refusals.count > refused_before
        if not (was_refused or self._stopping.is_set()):
            self._announcements.note_connection_lost()
        return was_refused

    def _subscribe(self, client: Client) -> None:
        if self._config.mqtt.discovery:
            client.subscribe(self._config.mqtt.birth_topic)
        for topic in self._listeners:
            client.subscribe(topic, qos=1)

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        if receive := self._listeners.get(message.topic):
            receive(bytes(message.payload))
            self.wake()
        elif message.payload == ONLINE and not message.retain:
            self._announce_at_s = min(self._announce_at_s, time.monotonic() + LINK.after_birth_s)

    def _announce(self, delivery: Delivery) -> None:
        self._announce_at_s = math.inf
        for topic, payload in self._announcements.messages():
            delivery.publish(topic, payload)
        delivery.publish(self.topics.status, ONLINE)
        delivery.restate_health()
        with self._lock:
            self._changed = dict(self._retained)

    def _advance(self, delivery: Delivery) -> None:
        if time.monotonic() >= self._announce_at_s:
            self._announce(delivery)
        with self._lock:
            changed, self._changed = self._changed, {}
        for topic, payload in changed.items():
            delivery.publish(topic, payload)
        delivery.advance()
        if delivery.settled:
            self._announcements.note_delivered()

    def _disconnect(self, client: Client, delivery: Delivery) -> None:
        """A clean disconnection suppresses the will, so `offline` is said here."""
        self._announce_at_s = math.inf
        self._await_acknowledgements(client, delivery)
        delivery.close_outbox()
        delivery.publish(self.topics.status, OFFLINE)
        if self._await_acknowledgements(client, delivery):
            hang_up(client)
        else:
            abandon(client)

    def _await_acknowledgements(self, client: Client, delivery: Delivery) -> bool:
        deadline_s = time.monotonic() + LINK.farewell_s
        while client.is_connected() and time.monotonic() < deadline_s:
            self._wake.clear()
            self._advance(delivery)
            if delivery.settled:
                return True
            self._wake.wait(0.1)
        return False
