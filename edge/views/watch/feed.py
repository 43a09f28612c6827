"""Keeps a board up to date from a broker, and connects again when the connection is lost."""

import contextlib
import time
from collections.abc import Generator, Sequence
from queue import Empty, SimpleQueue
from threading import Event, Lock

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edge.config.mqtt import MqttConfig
from edge.errors import UsageError
from edge.mqtt.connection import abandon, connect_newest
from edge.mqtt.topics import RETAINED_LEAVES, Topics
from edge.views.watch.board import LONGEST_PAYLOAD, LONGEST_TOPIC, Board

_LARGEST_PACKET = LONGEST_PAYLOAD + LONGEST_TOPIC
_ROUND_S = 0.5
_RETRY_S = 2.0
_ANSWER_S = 2.0
_ATTEMPTS = 10
_QUIET_S = 0.7
# Mosquitto drops, without a word, what does not fit a client's queue of 1,000 messages.
_SURELY_WHOLE = 900
_BATTERIES_AT_A_TIME = 150


class Feed:
    """`board` may be read between the rounds of `follow`, and stands still meanwhile."""

    def __init__(self, mqtt: MqttConfig, with_telemetry: bool = False) -> None:
        self.board = Board(mqtt.topic_prefix)
        self._mqtt = mqtt
        self._live_leaves = ("alarm", "telemetry") if with_telemetry else ("alarm",)
        self._lock = Lock()
        self._lost = Event()
        self._answers: SimpleQueue[list[ReasonCode]] = SimpleQueue()
        self._retained = 0

    @property
    def is_connected(self) -> bool:
        return not self._lost.is_set()

    def follow(self) -> Generator[None, None, None]:
        """Yields twice a second. Raises `UsageError` if the first connection fails."""
        client = self._join()
        try:
            while True:
                with self._lock:
                    yield
                if not self._lost.is_set():
                    time.sleep(_ROUND_S)
                    continue
                time.sleep(_RETRY_S)
                with contextlib.suppress(UsageError):
                    client = self._join()
        finally:
            abandon(client)

    def _join(self) -> Client:
        """Returns once the retained messages have arrived."""
        client = connect_newest(self._mqtt, max_packet_bytes=_LARGEST_PACKET).client
        self._lost.clear()
        self._retained = 0
        answers = self._answers = SimpleQueue()
        client.on_disconnect = lambda *_: self._lost.set()
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: answers.put(codes)
        client.on_message = lambda _client, _data, message: self._take(message)
        everyone = Topics(self._mqtt.topic_prefix, "+")
        try:
            # The shortest come first and alone, so that every gateway is at least heard of.
            for topic in self._retained_topics("+"):
                self._subscribe(client, [topic])
                self._wait_for_retained(_QUIET_S / 10)
            self._subscribe(client, [everyone.of("+", leaf) for leaf in self._live_leaves])
            self._wait_for_retained(_QUIET_S)
            if self._retained > _SURELY_WHOLE:
                self._fetch_in_batches(client)
        except UsageError:
            self._lost.set()
            abandon(client)
            raise
        return client

    def _fetch_in_batches(self, client: Client) -> None:
        """Subscribing again has the retained messages sent again, now few enough to be kept."""
        with self._lock:
            gateways = sorted(row.gateway for row in self.board.rows())
        for start in range(0, len(gateways), _BATTERIES_AT_A_TIME):
            batch = set(gateways[start : start + _BATTERIES_AT_A_TIME])
            topics = [topic for gateway in batch for topic in self._retained_topics(gateway)]
            self._subscribe(client, topics)
            client.unsubscribe(topics)
        self._wait_for_retained(_QUIET_S)

    def _retained_topics(self, gateway: str) -> list[str]:
        topics = Topics(self._mqtt.topic_prefix, gateway)
        of_batteries = (topics.of("+", leaf) for leaf in RETAINED_LEAVES)
        return [topics.status, *of_batteries, topics.diagnostics]

    def _subscribe(self, client: Client, topics: Sequence[str]) -> None:
        """A broker whose queue is full drops its answer too, so ask more than once."""
        for _ in range(_ATTEMPTS):
            client.subscribe([(topic, 0) for topic in topics])
            with contextlib.suppress(Empty):
                if any(code.is_failure for code in self._answers.get(timeout=_ANSWER_S)):
                    raise UsageError(f"the broker does not let this user read {topics[0]}")
                return
        raise UsageError("the broker does not answer a subscription")

    def _wait_for_retained(self, quiet_s: float) -> None:
        """MQTT does not mark the last one, so wait for a pause."""
        count = None
        while count != self._retained:
            count = self._retained
            time.sleep(quiet_s)

    def _take(self, message: MQTTMessage) -> None:
        with self._lock:
            self.board.take(message.topic, bytes(message.payload))
        self._retained += message.retain
