"""Messages in, each battery's samples out."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache

from firmware_bridge.events import Detected
from firmware_bridge.mqtt import venus
from firmware_bridge.mqtt.joiner import Joiner
from firmware_bridge.mqtt.parameters import PARAMETERS
from firmware_bridge.mqtt.payloads import PayloadError, read_values
from firmware_bridge.mqtt.presets import VENUS, Preset, TopicRow
from firmware_bridge.sample import Sample

Heard = list[tuple[Detected, Sample]]
"""Samples, each with the preset and base topic of its battery."""

_CACHED_TOPICS = 1024


class TopicDecoder:
    """Each connection gets a new one: what was held before an outage may have changed during it."""

    def __init__(self, presets: Sequence[Preset], hold_s: float, rejected: Counter[str]) -> None:
        self.chosen: Detected | None = None
        """Once it is set, other batteries' bad messages are not counted."""
        self._presets = {preset.name: preset for preset in presets}
        self._hold_s = hold_s
        self._rejected = rejected
        self._joiners: dict[Detected, Joiner] = {}
        self._failures: dict[str, str] = {}
        """Why a topic's latest message could not be used."""
        self._routes = lru_cache(_CACHED_TOPICS)(self._find_routes)

    def feed(self, topic: str, payload: bytes, now_s: float, *, retained: bool = False) -> Heard:
        heard: Heard = []
        for each_topic, each_payload in self._shared_out(topic, payload):
            for battery, rows in self._routes(each_topic):
                samples = self._take(battery, rows, each_topic, each_payload, now_s, retained)
                heard += [(battery, sample) for sample in samples]
        return heard

    def flush(self, now_s: float) -> Heard:
        joiners = self._joiners.items()
        return [(battery, sample) for battery, joiner in joiners for sample in joiner.flush(now_s)]

    def why_silent(self) -> str:
        """Why there has been no sample, and what to do about it."""
        if self._failures:
            return next(iter(self._failures.values()))
        battery = self.chosen or next(iter(self._joiners), None)
        if len(self._presets) > 1 and not self.chosen:
            return 'no known publisher is heard: map the topics, with protocol = "topics"'
        preset = self._presets[battery.protocol if battery else next(iter(self._presets))]
        joiner = self._joiner(battery) if battery else Joiner(preset.rows, 0, Counter())
        if joiner.is_stale:
            return "the publisher repeats an old reading: check its link to the battery"
        base = (battery and battery.base_topic) or preset.bases[0]
        topic = base + (joiner.missing() or preset.rows)[0].leaf
        retained = " (a retained value may be of any age)" if self._rejected["retained"] else ""
        keep_alive = " and send the keep-alive" if preset.name == VENUS.name else ""
        return (
            f"no fresh value on {topic}{retained}: check the topic or base_topic, that its "
            f"publisher runs, and that the broker lets this login read it{keep_alive}"
        )

    def _shared_out(self, topic: str, payload: bytes) -> list[tuple[str, bytes]]:
        if VENUS.name not in self._presets or not venus.is_system_topic(topic):
            return [(topic, payload)]
        known = [each.base_topic or "" for each in self._joiners if each.protocol == VENUS.name]
        try:
            return venus.share_out(topic, _within_limit(payload), known)
        except PayloadError as error:
            self._reject(topic, payload, error)
            return []

    def _take(
        self,
        battery: Detected,
        rows: list[TopicRow],
        topic: str,
        payload: bytes,
        now_s: float,
        retained: bool,
    ) -> list[Sample]:
        is_ours = self.chosen in (None, battery)
        if retained:
            self._rejected["retained"] += is_ours
            return []
        try:
            values = read_values(_within_limit(payload), rows)
        except PayloadError as error:
            if is_ours:
                self._reject(topic, payload, error)
            return []
        self._failures.pop(topic, None)
        return self._joiner(battery).take(values, now_s)

    def _reject(self, topic: str, payload: bytes, error: PayloadError) -> None:
        is_oversized = len(payload) > PARAMETERS.max_payload_bytes
        self._rejected["oversized" if is_oversized else "bad_content"] += 1
        if len(self._presets) == 1 and len(self._failures) < _CACHED_TOPICS:
            self._failures[topic] = f"cannot use {topic}: {error}"

    def _joiner(self, battery: Detected) -> Joiner:
        if battery not in self._joiners:
            if len(self._joiners) >= PARAMETERS.max_batteries:
                del self._joiners[next(each for each in self._joiners if each != self.chosen)]
            rows = self._presets[battery.protocol].rows
            self._joiners[battery] = Joiner(rows, self._hold_s, self._rejected)
        return self._joiners[battery]

    def _find_routes(self, topic: str) -> list[tuple[Detected, list[TopicRow]]]:
        routes: dict[Detected, list[TopicRow]] = {}
        for preset in self._presets.values():
            for base, row in _matches(preset, topic):
                routes.setdefault(Detected(preset.name, base_topic=base or None), []).append(row)
        return list(routes.items())


def _matches(preset: Preset, topic: str) -> Iterator[tuple[str, TopicRow]]:
    """The rows that a topic is for, each with the base topic that this leaves."""
    bases = "|".join(re.escape(base).replace(r"\+", "[^/]+") for base in preset.bases)
    for row in preset.rows:
        if topic.endswith(row.leaf) and re.fullmatch(bases, base := topic.removesuffix(row.leaf)):
            yield base, row


def _within_limit(payload: bytes) -> bytes:
    if len(payload) > PARAMETERS.max_payload_bytes:
        raise PayloadError(f"its payload is over {PARAMETERS.max_payload_bytes >> 10} kB")
    return payload
