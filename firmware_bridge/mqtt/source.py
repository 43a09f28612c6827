"""The MQTT `Source`: one battery, on a connection of its own."""

import math
import time
from collections.abc import Callable, Iterator

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from firmware_bridge.device import AUTO, DeviceSpec
from firmware_bridge.errors import LinkError
from firmware_bridge.events import Detected, Notice, Silence
from firmware_bridge.mqtt import venus
from firmware_bridge.mqtt.decoder import Heard, TopicDecoder
from firmware_bridge.mqtt.parameters import PARAMETERS
from firmware_bridge.mqtt.presets import PRESETS, VENUS, Preset, user_preset
from firmware_bridge.source import ReopenParameters, Source, Steps

Connect = Callable[[], Client]
"""Gives a connected client with no network thread, or raises `LinkError`."""

_BATCH_MESSAGES = 500
_AT_MOST_ONCE = 0
"""A broker holds back and then drops QoS 1 messages long before the socket's buffer is full."""


class MqttSource(Source):
    """Where the settings leave the battery open, the first that is heard is kept to."""

    reopening = ReopenParameters(quick_tries=6, slow_wait_s=5.0)

    def __init__(
        self, port: str, device: DeviceSpec, connect: Connect, remembered: Detected | None = None
    ) -> None:
        super().__init__(port, remembered)
        self._device = device
        self._connect = connect
        self._presets = _presets(device, remembered)
        self._chosen: Detected | None = None
        self._last_sample_s = -math.inf

    @property
    def in_use(self) -> Detected | None:
        return self._chosen

    def _read_link(self) -> Steps[None]:
        client = self._connect()
        arrived: list[MQTTMessage] = []
        client.on_message = lambda _client, _data, message: arrived.append(message)
        try:
            yield from self._subscribe(client)
            self._link_is_up()
            yield from self._listen(client, arrived)
        finally:
            client.disconnect()

    def _subscribe(self, client: Client) -> Steps[None]:
        filters = sorted({each for preset in self._presets for each in _filters(preset)})
        answers: list[ReasonCode] = []
        client.on_subscribe = lambda _client, _data, _id, reasons, _told: answers.extend(reasons)
        client.subscribe([(each, _AT_MOST_ONCE) for each in filters])
        give_up_s = time.monotonic() + PARAMETERS.first_sample_s
        while not answers and time.monotonic() < give_up_s:
            self._exchange(client, PARAMETERS.join_s)
            yield
        if all(answer.is_failure for answer in answers):
            raise LinkError(
                f"{self.port} refuses the subscription to {filters[0]}: "
                "its access rules must let this login read there"
            )

    def _listen(self, client: Client, arrived: list[MQTTMessage]) -> Steps[None]:
        hold_s = self._device.lost_after_s or PARAMETERS.hold_s
        decoder = TopicDecoder(self._presets, hold_s, self.rejected)
        keep_alive = venus.KeepAlive(self._presets)
        started_s = time.monotonic()
        while True:
            heard: Heard = []
            try:
                for message in self._receive(client, arrived):
                    keep_alive.hear(message.topic)
                    payload, at_s = bytes(message.payload), message.timestamp
                    heard += decoder.feed(message.topic, payload, at_s, retained=message.retain)
            finally:  # What came before a connection was lost is still good.
                now_s = time.monotonic()
                self._deliver(heard + decoder.flush(now_s), now_s)
            decoder.chosen = self._chosen
            for topic, payload in keep_alive.due(now_s, self._last_sample_s, self._chosen):
                client.publish(topic, payload)
            has_spoken = self._last_sample_s > started_s
            due_s = (
                self._last_sample_s + hold_s
                if has_spoken
                else started_s + PARAMETERS.first_sample_s
            )
            if now_s > due_s:
                self._buffer.notify("silence", Silence(self._device.name, decoder.why_silent()))
            yield

    def _receive(self, client: Client, arrived: list[MQTTMessage]) -> Iterator[MQTTMessage]:
        """Wait briefly for a message, then take those that are already there, one at a time."""
        for count in range(_BATCH_MESSAGES):
            self._exchange(client, 0 if count else PARAMETERS.join_s / 2)
            if not arrived:
                return
            while arrived:
                yield arrived.pop(0)

    def _exchange(self, client: Client, timeout_s: float) -> None:
        if client.loop(timeout_s):
            raise LinkError(f"lost the connection to the broker of {self.port}")

    def _deliver(self, heard: Heard, now_s: float) -> None:
        samples = []
        for battery, sample in heard:
            if self._chosen is None:
                self._choose(battery)
            if battery == self._chosen:
                samples.append(sample)
            elif battery not in self.heard:
                text = f'another battery is published too: base_topic = "{battery.base_topic}"'
                self._buffer.notify("other", Notice(self._device.name, text))
            if battery in self.heard or len(self.heard) < PARAMETERS.max_batteries:
                self.heard[battery] = sample
        if samples:
            self._last_sample_s = now_s
            self._buffer.add_samples(self._device, samples)

    def _choose(self, battery: Detected) -> None:
        self._chosen = battery
        if not (self._device.topics or self._device.base_topic):
            self._buffer.add_found(battery)


def _presets(device: DeviceSpec, remembered: Detected | None) -> list[Preset]:
    if device.topics:
        return [user_preset(device.topics)]
    if device.base_topic:
        return [PRESETS[device.protocol].at(device.base_topic)]
    presets = PRESETS if device.protocol == AUTO else {device.protocol: PRESETS[device.protocol]}
    if remembered and remembered.protocol in presets and remembered.base_topic:
        return [presets[remembered.protocol].at(remembered.base_topic)]
    return list(presets.values())


def _filters(preset: Preset) -> set[str]:
    system = venus.system_filters(preset.bases[0]) if preset.name == VENUS.name else set()
    return preset.filters() | system
