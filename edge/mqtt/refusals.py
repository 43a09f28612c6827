"""The topics that the broker refuses, and when to try each again.

They are remembered from one connection to the next, since some brokers hang up after each refusal.
"""

import logging
import time
from dataclasses import dataclass
from typing import NamedTuple

from paho.mqtt.reasoncodes import ReasonCode

from edge.mqtt.connection import explain_refused_publish
from edge.mqtt.parameters import LINK
from edge.mqtt.topics import Topics
from edge.store.outbox import OutboxMessage

log = logging.getLogger(__name__)


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    source: OutboxMessage | None = None


@dataclass
class _Refusal:
    cause: str
    trial: Publication
    """The topic's oldest message in the outbox, or else its newest state."""
    wait_s: float
    retry_at_s: float


class Refusals:
    def __init__(self, topics: Topics) -> None:
        self.count = 0
        """Of messages that were ever refused."""
        self._own_prefix = f"{topics.prefix}/"
        self._by_topic: dict[str, _Refusal] = {}

    def __contains__(self, topic: str) -> bool:
        return topic in self._by_topic

    def causes(self) -> dict[str, str]:
        """By topic. Any thread may ask."""
        return {topic: refusal.cause for topic, refusal in self._by_topic.copy().items()}

    def add(self, sent: Publication, reason: ReasonCode) -> None:
        self.count += 1
        if sent.topic not in self:
            cause, wait_s = explain_refused_publish(sent.topic, reason), LINK.first_refusal_retry_s
            self._by_topic[sent.topic] = _Refusal(cause, sent, wait_s, time.monotonic() + wait_s)
            log.error("mqtt: %s. Its messages are kept meanwhile", cause)

    def hold(self, state: Publication) -> None:
        """Newer state for a refused topic."""
        refusal = self._by_topic[state.topic]
        if refusal.trial.source is None:
            refusal.trial = state

    def remove(self, topic: str) -> Publication:
        """Returns what was held for the topic, which may be newer than what was accepted."""
        held = self._by_topic.pop(topic).trial
        log.info("mqtt: the broker accepts %s again", topic)
        # The rules have changed, so the other topics are worth trying at once.
        for refusal in self._by_topic.values():
            refusal.retry_at_s = 0.0
        return held

    def next_trial(self) -> Publication | None:
        now_s = time.monotonic()
        refusal = min(self._by_topic.values(), key=lambda each: each.retry_at_s, default=None)
        if refusal is None or now_s < refusal.retry_at_s:
            return None
        is_own = refusal.trial.topic.startswith(self._own_prefix)
        longest_s = LINK.longest_refusal_retry_s if is_own else LINK.discovery_pause_s
        refusal.wait_s = min(2 * refusal.wait_s, longest_s)
        refusal.retry_at_s = now_s + refusal.wait_s
        return refusal.trial
