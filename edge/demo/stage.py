"""Plays each act through a pty, the real daemon and a broker, and prints what a subscriber gets."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from queue import Empty, SimpleQueue

from paho.mqtt.client import MQTTMessage

from edge.config.mqtt import MqttConfig
from edge.demo.acts import Act
from edge.demo.broker import HOST, child, last_words, local_broker
from edge.demo.gateway import FADEWATCH, QUIET_S, start_playing, write_settings
from edge.errors import UsageError
from edge.mqtt.connection import connect, hang_up, new_client
from edge.mqtt.topics import OFFLINE, Topics
from edge.pipeline.messages import Health, Message, decode_message
from edge.views.phrases import HEADING, Narrator

_TOPICS = Topics("fadewatch", "demo")


def perform(acts: Sequence[Act]) -> None:
    with (
        tempfile.TemporaryDirectory(prefix="fadewatch-demo-") as folder,
        local_broker(Path(folder)) as (broker, port),
    ):
        print(f"battery -> pty -> fadewatch run -> {broker} on {HOST}:{port} -> this subscriber")
        print("A first run takes a moment to compile the filter.")
        for act in acts:
            print(f"\n{act.introduction}\n", flush=True)
            _narrate(act, _messages(act, Path(folder) / act.name, port))


def _narrate(act: Act, messages: Iterator[Message]) -> None:
    print(HEADING, flush=True)
    narrator = Narrator()
    latest, narx_ah, count = None, None, 0
    for message in messages:
        narrator.note(message)
        if isinstance(message, Health):
            latest = message
            if message.capacity_source is None:
                continue
            count += 1
            narx_ah = message.narx_capacity_ah or narx_ah
            if count % act.shown_every != 1:
                continue
        print(narrator.line(message), flush=True)
    if latest is None:
        print("\nThe log holds no discharge that says something about capacity.")
        return
    print(f"\n{count} capacity estimates came; one in {act.shown_every} is shown, and every alarm.")
    if narx_ah is not None:
        print(
            f"The NARX network is one input of each: it last read narx_capacity_ah {narx_ah:.4g}."
        )
    print(narrator.conclusion())
    if act.truth_ah is not None:
        print(f"The simulated battery's true capacity is {act.truth_ah():.4g} Ah.")


def _messages(act: Act, folder: Path, broker_port: int) -> Iterator[Message]:
    settings = write_settings(folder, _TOPICS.gateway, {act.name: act.settings}, broker_port)
    log = folder / "daemon.log"
    with (
        _subscription(act, broker_port) as inbox,
        child([*FADEWATCH, "run", "--config", settings], log) as daemon,
    ):
        played = start_playing(folder, act.name, act.samples)
        yield from _listen(inbox, played, daemon, log)


def _listen(
    inbox: SimpleQueue[MQTTMessage],
    played: Future[None],
    daemon: subprocess.Popen[bytes],
    log: Path,
) -> Iterator[Message]:
    """Until the daemon has seen the port close, and has no more to send."""
    unplugged = False
    seen = set()
    while True:
        try:
            received = inbox.get(timeout=QUIET_S)
        except Empty:
            if daemon.poll() is not None:
                raise UsageError(f"the daemon stopped: {last_words(log)}") from None
            if played.done() and (unplugged or played.exception()):
                return played.result()
            continue
        if received.topic.endswith("/status"):
            unplugged = received.payload == OFFLINE
        elif (message := decode_message(received.payload)).id not in seen:
            seen.add(message.id)
            yield message


@contextmanager
def _subscription(act: Act, port: int) -> Iterator[SimpleQueue[MQTTMessage]]:
    inbox: SimpleQueue[MQTTMessage] = SimpleQueue()
    mqtt = MqttConfig(host=HOST, port=port)
    client = new_client(mqtt)
    topics = [_TOPICS.of(act.name, leaf) for leaf in ("health", "alarm", "status")]

    def take(_client: object, _data: object, message: MQTTMessage) -> None:
        # amqtt also sends a new client what is retained for the subscriptions of earlier ones.
        if message.topic in topics:
            inbox.put(message)

    client.on_message = take
    connect(client, mqtt)
    client.subscribe([(topic, 1) for topic in topics])
    try:
        yield inbox
    finally:
        hang_up(client)
