"""Keeps a board up to date from a broker, and connects again when the connection is lost."""

import contextlib
import time
from collections.abc import Generator, Sequence
from queue import Empty, SimpleQueue
from threading import Event, Lock

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edge.config import MqttConfig
from edge.errors import UsageError
from edge.mqtt import abandon, connect, new_client
from edge.topics import Topics
from edge.watch.board import Board

_ROUND_S = 0.5
_RETRY_S = 2.0
_ANSWER_S = 10.0
_QUIET_S = 0.7


class Feed:
    """`board` may be read between the rounds of `follow`, and stands still meanwhile."""

    def __init__(self, mqtt: MqttConfig, leaves: Sequence[str]) -> None:
        self.board = Board(mqtt.topic_prefix)
        self._mqtt = mqtt
        everyone = Topics(mqtt.topic_prefix, "+")
        self._filters = [everyone.status, *(everyone.of("+", leaf) for leaf in leaves)]
        self._lock = Lock()
        self._lost = Event()
        self._retained_at = 0.0

    @property
    def is_connected(self) -> bool:
        return not self._lost.is_set()

    def follow(self) -> Generator[None, None, None]:
        """Yields twice a second. Raises `UsageError` if the first connection fails."""
        client = self._subscribe()
        try:
            while True:
                with self._lock:
                    yield
                if not self._lost.is_set():
                    time.sleep(_ROUND_S)
                    continue
                time.sleep(_RETRY_S)
                with contextlib.suppress(UsageError):
                    client = self._subscribe()
        finally:
            abandon(client)

    def _subscribe(self) -> Client:
        """Returns once the retained messages have arrived."""
        client = new_client(self._mqtt)
        connect(client, self._mqtt)
        self._lost.clear()
        answers: SimpleQueue[list[ReasonCode]] = SimpleQueue()
        client.on_disconnect = lambda *_: self._lost.set()
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: answers.put(codes)
        client.on_message = lambda _client, _data, message: self._take(message)
        try:
            # At QoS 1 a broker queues the retained messages, and drops those past its queue's end.
            client.subscribe([(topic, 0) for topic in self._filters])
            if any(code.is_failure for code in answers.get(timeout=_ANSWER_S)):
                raise Empty
        except Empty:
            self._lost.set()
            abandon(client)
            raise UsageError(
                f"the broker does not let this user read {self._mqtt.topic_prefix}/#"
            ) from None
        self._retained_at = time.monotonic()
        while time.monotonic() - self._retained_at < _QUIET_S:
            time.sleep(_QUIET_S / 10)
        return client

    def _take(self, message: MQTTMessage) -> None:
        with self._lock:
            self.board.take(message.topic, bytes(message.payload))
        if message.retain:
            self._retained_at = time.monotonic()
