"""One connection to a collector's lasting session, which hands messages on in batches.

Collectors share the load through a shared subscription. Mosquitto forgets those when it restarts,
and so loses what gateways send before a collector is back. The first slot therefore also has an
ordinary subscription, which the broker does keep. It is renewed after the shared one on each
connection, under a new identifier. A message that carries this identifier went to the shared
subscription too, and is dropped unread; one that carries an older identifier is kept.
"""

import random
import time
from queue import Empty, SimpleQueue
from typing import Any

from msgspec import Struct
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from edge.config.mqtt import MqttConfig
from edge.errors import UsageError
from edge.fleet.rows import MAX_PAYLOAD_BYTES
from edge.mqtt.connection import HandshakeError, abandon, connect, new_client
from edge.mqtt.parameters import LINK
from edge.mqtt.topics import Topics


class SubscriptionParameters(Struct, frozen=True, kw_only=True):
    session_expiry_s: int = 30 * 86_400
    """The broker queues for an absent collector this long. After that, ask for a resend."""
    window: int = 2000
    """Unacknowledged messages that the broker may send. It bounds memory, and a batch."""
    max_packet_bytes: int = 16 * MAX_PAYLOAD_BYTES
    """The broker drops larger ones, which could otherwise fill the memory."""
    pause_s: float = 0.02
    longest_batch_s: float = 0.5
    """A batch ends at such a pause or age, so that one commit serves many messages."""


SUBSCRIPTION = SubscriptionParameters()
_MAX_IDENTIFIER = 268_435_455


class BrokerAwayError(UsageError):
    """The broker cannot be reached, or has refused."""


class Subscription:
    def __init__(self, mqtt: MqttConfig, group: str, slot: int, *, needs_mqtt5: bool) -> None:
        self._topics = [
            Topics(mqtt.topic_prefix, "+").of("+", leaf) for leaf in ("health", "alarm", "history")
        ]
        self._shared_topics = [f"$share/{group}/{topic}" for topic in self._topics]
        self._inbox: SimpleQueue[MQTTMessage] = SimpleQueue()
        self._answers: SimpleQueue[list[ReasonCode]] = SimpleQueue()
        self._identifier: int | None = None
        self._unanswered = 0
        self._heard_s = time.monotonic()
        try:
            try:
                self._connect(mqtt, f"{group}-{slot}", mqtt5=True)
            except HandshakeError:
                if needs_mqtt5:
                    raise
                self._connect(mqtt, f"{group}-{slot}", mqtt5=False)
        except UsageError as error:
            raise BrokerAwayError(str(error)) from error

    @property
    def is_answered(self) -> bool:
        """The broker may answer only after its whole backlog, so keep receiving until then."""
        return not self._unanswered

    def subscribe_shared(self) -> None:
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
        self.client.subscribe([(each, options) for each in self._shared_topics])
        self._unanswered += 1

    def unsubscribe_shared(self) -> None:
        self.client.unsubscribe(self._shared_topics)
        self._unanswered += 1

    def subscribe_to_all(self, *, behind_shared: bool) -> None:
        if self.client.protocol != MQTTProtocolVersion.MQTTv5:
            self.client.subscribe([(topic, 1) for topic in self._topics])
            self._unanswered += 1
            return
        properties = Properties(PacketTypes.SUBSCRIBE)
        if behind_shared:
            self._identifier = random.randint(1, _MAX_IDENTIFIER)
            properties.SubscriptionIdentifier = self._identifier
        # A fleet's retained messages are wanted once, and not on every connection.
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        topics = [(topic, options) for topic in self._topics]
        self.client.subscribe(topics, properties=properties)
        self._unanswered += 1

    def receive(self, patience_s: float) -> list[MQTTMessage]:
        """A batch, or nothing if none starts in this time. Raises `BrokerAwayError`."""
        messages: list[MQTTMessage] = []
        try:
            messages.append(self._inbox.get(timeout=patience_s))
            until_s = time.monotonic() + SUBSCRIPTION.longest_batch_s
            while len(messages) < SUBSCRIPTION.window // 2 and time.monotonic() < until_s:
                messages.append(self._inbox.get(timeout=SUBSCRIPTION.pause_s))
        except Empty:
            if not self.client.is_connected():
                raise BrokerAwayError("the connection to the broker is lost") from None
        self._check_answers(heard=bool(messages))
        return messages

    def went_to_the_group(self, message: MQTTMessage) -> bool:
        identifiers = getattr(message.properties, "SubscriptionIdentifier", None)
        return identifiers == [self._identifier] and not message.retain

    def acknowledge(self, messages: list[MQTTMessage]) -> None:
        for message in messages:
            self.client.ack(message.mid, message.qos)

    def close(self) -> None:
        """The broker sends again whatever was not acknowledged."""
        abandon(self.client)
        self.client.loop_stop()

    def _connect(self, mqtt: MqttConfig, client_id: str, *, mqtt5: bool) -> None:
        self.client: Client = new_client(mqtt, client_id, mqtt5=mqtt5, lasting=True)
        self.client.on_message = lambda _client, _data, message: self._inbox.put(message)
        self.client.on_subscribe = self.client.on_unsubscribe = self._on_answer
        connect(
            self.client,
            mqtt,
            session_expiry_s=SUBSCRIPTION.session_expiry_s,
            receive_maximum=SUBSCRIPTION.window,
            max_packet_bytes=SUBSCRIPTION.max_packet_bytes,
        )

    def _on_answer(self, _client: Client, _data: object, _mid: int, codes: Any, *_: object) -> None:
        self._answers.put(codes)

    def _check_answers(self, *, heard: bool) -> None:
        while not self._answers.empty():
            self._unanswered -= 1
            if refusals := [code for code in self._answers.get() if code.is_failure]:
                raise BrokerAwayError(f"the broker refused a subscription: {refusals[0]}")
        if heard:
            self._heard_s = time.monotonic()
        elif self._unanswered and time.monotonic() - self._heard_s > LINK.answer_s:
            raise BrokerAwayError("the broker does not answer a subscription")
