"""Home Assistant's discovery, and the retained topics of batteries that have left the settings."""

import logging
import time
from collections.abc import Iterator

from msgspec import Struct

from edge.config.settings import Config
from edge.mqtt.home_assistant import discovery_payload, discovery_topic
from edge.mqtt.parameters import LINK
from edge.mqtt.topics import RETAINED_LEAVES, Topics
from edge.pipeline.bank.monitor import join_packs
from edge.store.store import Store

log = logging.getLogger(__name__)


class _RetainedTopics(Struct):
    retained_topics: list[str] = []


class Announcements:
    def __init__(self, config: Config, topics: Topics, store: Store) -> None:
        self._config = config
        self._topics = topics
        self._store = store
        self._current = [topics.status, topics.diagnostics]
        self._current += [topics.of(bank.name, "packs") for bank in config.banks]
        for name in config.names:
            self._current += [topics.of(name, leaf) for leaf in RETAINED_LEAVES]
            if config.mqtt.discovery:
                self._current.append(self._discovery_topic(name))
        earlier = (store.state("gateway", "", _RetainedTopics) or _RetainedTopics()).retained_topics
        self._withdrawn = sorted(set(earlier) - set(self._current))
        self._sent_s: float | None = None
        self._drops = 0
        self._paused_until_s = 0.0
        self._save()

    @property
    def is_paused(self) -> bool:
        return time.monotonic() < self._paused_until_s

    def messages(self) -> Iterator[tuple[str, bytes]]:
        """To be retained. None while the broker is thought to refuse them."""
        self._sent_s = None
        if self.is_paused:
            return
        self._sent_s = time.monotonic()
        for each in self._config.batteries if self._config.mqtt.discovery else ():
            payload = discovery_payload(self._topics, each.name, each.monitor_settings().battery)
            yield self._discovery_topic(each.name), payload
        for bank in self._config.banks if self._config.mqtt.discovery else ():
            whole = join_packs(self._config.packs_of(bank).values())
            payload = discovery_payload(self._topics, bank.name, whole, bank.batteries)
            yield self._discovery_topic(bank.name), payload
        for topic in self._withdrawn:
            yield topic, b""

    def note_delivered(self) -> None:
        if self._withdrawn and self._sent_s is not None:
            self._withdrawn = []
            self._save()

    def note_connection_lost(self) -> None:
        """Some brokers drop a client that writes a forbidden topic. That must not block alarms."""
        if self._sent_s is None:
            return
        self._drops = self._drops + 1 if time.monotonic() - self._sent_s < LINK.refusal_s else 0
        if self._drops >= LINK.refusals_to_pause:
            self.note_delivered()
            self._paused_until_s = time.monotonic() + LINK.discovery_pause_s
            log.warning(
                "mqtt: the broker keeps dropping the connection at once, so discovery is left out "
                "for now, with all subscriptions. Check that its access rules allow %s/ and %s, "
                "and that no other gateway is %s",
                self._config.mqtt.discovery_prefix,
                self._topics.resend,
                self._config.gateway,
            )

    def _discovery_topic(self, name: str) -> str:
        return discovery_topic(self._config.mqtt.discovery_prefix, self._config.gateway, name)

    def _save(self) -> None:
        self._store.save_state("gateway", "", _RetainedTopics(self._current + self._withdrawn))
