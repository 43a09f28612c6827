"""Writes or reads a retained message, over a connection made for that alone."""

from collections.abc import Mapping
from queue import Empty, SimpleQueue

from paho.mqtt.reasoncodes import ReasonCode

from edge.config.mqtt import MqttConfig
from edge.errors import UsageError
from edge.mqtt.connection import abandon, connect_newest, explain_refused_publish
from edge.mqtt.parameters import LINK

_SLOWEST_BYTES_PER_S = 20_000
"""A poor mobile link."""


def publish_retained(mqtt: MqttConfig, payloads: Mapping[str, bytes]) -> None:
    """By topic, each once the broker has accepted the one before. Raises `UsageError`."""
    answers: SimpleQueue[ReasonCode | None] = SimpleQueue()
    client = connect_newest(mqtt).client
    client.on_publish = lambda _client, _data, _mid, reason, _properties: answers.put(reason)
    client.on_disconnect = lambda *_: answers.put(None)
    try:
        for topic, payload in payloads.items():
            client.publish(topic, payload, qos=1, retain=True)
            answer = answers.get(timeout=_patience_s(len(payload)))
            if answer is None:
                raise UsageError(f"the broker hung up on {len(payload):,} bytes for {topic}")
            if answer.is_failure:
                raise UsageError(explain_refused_publish(topic, answer))
    except Empty:
        raise UsageError("the broker did not acknowledge the message") from None
    finally:
        abandon(client)


def read_retained(mqtt: MqttConfig, topic: str, max_bytes: int) -> bytes | None:
    """None if nothing comes. An MQTT 5 broker sends nothing much larger than `max_bytes`."""
    payloads: SimpleQueue[bytes | None] = SimpleQueue()
    client = connect_newest(mqtt, max_packet_bytes=max_bytes + LINK.max_packet_bytes).client
    client.on_message = lambda _client, _data, message: payloads.put(bytes(message.payload))
    client.on_disconnect = lambda *_: payloads.put(None)
    try:
        client.subscribe(topic, qos=1)
        return payloads.get(timeout=_patience_s(max_bytes))
    except Empty:
        return None
    finally:
        abandon(client)


def _patience_s(size: int) -> float:
    return LINK.answer_s + size / _SLOWEST_BYTES_PER_S
