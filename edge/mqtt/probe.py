"""Tries the broker for `fadewatch check`, without disturbing a daemon that is running."""

from collections.abc import Iterable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from edge.config.mqtt import MqttConfig
from edge.config.settings import Config
from edge.errors import UsageError
from edge.mqtt.connection import abandon, connect_newest, explain_refused_publish, hang_up
from edge.mqtt.parameters import LINK
from edge.mqtt.topics import Topics
from edge.store.reader import read_store


class BrokerProbe(NamedTuple):
    mqtt5: bool
    """If not, the broker cannot say that it refuses a message, and none was tried."""
    refusals: list[str]


def trial_messages(config: Config) -> list[tuple[str, bytes]]:
    """An empty message beside each battery's topics, and any that a refusal may be holding back."""
    topics = Topics(config.mqtt.topic_prefix, config.gateway)
    messages = [(topics.of(name, "check"), b"") for name in config.names]
    with suppress(UsageError, OSError), read_store(config.state_dir) as records:
        messages += [(topics.of(name, leaf), data) for name, leaf, data in records.oldest_waiting()]
    return messages


def probe_broker(mqtt: MqttConfig, messages: Iterable[tuple[str, bytes]] = ()) -> BrokerProbe:
    """Log in under an id of its own, and publish each (topic, payload). Raises `UsageError`."""
    connection, refusals = connect_newest(mqtt), []
    for topic, payload in messages if connection.mqtt5 else ():
        reason = _publish(connection.client, topic, payload)
        if reason.is_failure:
            refusals.append(explain_refused_publish(topic, reason))
            # Some brokers hang up after a refusal.
            abandon(connection.client)
            connection = connect_newest(mqtt)
    hang_up(connection.client)
    return BrokerProbe(connection.mqtt5, refusals)


def _publish(client: Client, topic: str, payload: bytes) -> ReasonCode:
    answers: SimpleQueue[ReasonCode] = SimpleQueue()
    client.on_publish = lambda _client, _data, _mid, reason, _properties: answers.put(reason)
    client.publish(topic, payload, qos=1)
    try:
        return answers.get(timeout=LINK.answer_s)
    except Empty:
        abandon(client)
        raise UsageError(
            f"the broker does not acknowledge a message on {topic}: check its access rules"
        ) from None
