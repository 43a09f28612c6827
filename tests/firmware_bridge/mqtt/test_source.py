"""The source on a real broker, behind a relay that records every byte sent to it."""

import select
import socket
import threading
from contextlib import closing, suppress

import pytest

from edge.config.mqtt import MqttConfig
from edge.daemon.ingest.sources import open_source
from firmware_bridge.device import DeviceSpec, TopicSpec
from firmware_bridge.events import Detected, LinkDown, LinkUp, Notice
from tests.end_to_end.rigs import Broker, Subscriber
from tests.firmware_bridge.serial.devices import events_until, samples_in, until

CONNECT, PUBLISH, SUBSCRIBE, PINGREQ, DISCONNECT = 1, 3, 8, 12, 14
WILL_FLAG = 0x04
TOPICS = {"voltage_v": TopicSpec("v"), "current_a": TopicSpec("i")}


class Relay:
    """Passes one connection on to the broker."""

    def __init__(self, broker):
        self.sent = b""
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.thread = threading.Thread(target=self._relay, args=(broker.port,), daemon=True)
        self.thread.start()

    def _relay(self, port):
        near, far = self._server.accept()[0], socket.create_connection(("127.0.0.1", port))
        with self._server, near, far, suppress(OSError):
            while data := (end := select.select([near, far], [], [])[0][0]).recv(65_536):
                self.sent += data * (end is near)
                (far if end is near else near).sendall(data)

    def packets(self):
        """Each as its type and its body."""
        rest = self.sent
        while rest:
            size_bytes = next(n for n in range(1, 5) if rest[n] < 0x80)
            size = sum((byte & 0x7F) << 7 * n for n, byte in enumerate(rest[1 : 1 + size_bytes]))
            yield rest[0] >> 4, rest[1 + size_bytes :][:size]
            rest = rest[1 + size_bytes + size :]


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture
def publish(broker):
    with Subscriber(broker, "unused") as publisher:
        yield lambda *args, **options: publisher.client.publish(*args, **options).wait_for_publish()


def source_on(port, remembered=None, **settings):
    device, broker = DeviceSpec(name="house", **settings), MqttConfig(host="127.0.0.1", port=port)
    return closing(open_source("mqtt://", [device], broker=broker, remembered=remembered))


@pytest.mark.parametrize(
    ("settings", "published"),
    [
        ({"topics": TOPICS}, []),
        ({"protocol": "batmon"}, []),
        ({"protocol": "venus"}, [b"\x00\x0fR/abc/keepalive\x00"]),
        ({}, [b"\x00\x0fR/abc/keepalive\x00"]),
    ],
)
def test_nothing_is_published_but_venus_os_keep_alive(broker, publish, settings, published):
    publish("N/abc/system/0/Serial", '{"value": "abc"}', retain=True)
    relay = Relay(broker)
    with source_on(relay.port, **settings) as source:
        until(source, LinkUp)
        source.read()
        for topic in ("v", "i", "a/soc/total_voltage", "a/soc/current"):
            publish(topic, 13)
        publish(
            "N/abc/system/0/Batteries", '{"value": [{"instance": 1, "voltage": 13, "current": 13}]}'
        )
        assert samples_in(events_until(source, samples_in))[0].voltage_v == 13
    relay.thread.join()
    packets = list(relay.packets())
    assert {kind for kind, _ in packets} <= {CONNECT, SUBSCRIBE, PUBLISH, PINGREQ, DISCONNECT}
    assert [body for kind, body in packets if kind == PUBLISH] == published
    assert not packets[0][1][7] & WILL_FLAG


def test_it_reconnects_and_holds_nothing_from_before(broker, publish):
    publish("i", -50, retain=True, qos=1)
    with source_on(broker.port, topics=TOPICS, invert_current=True) as source:
        until(source, LinkUp)
        publish("v", 13)
        publish("i", 2)
        assert [each.current_a for each in samples_in(events_until(source, samples_in))] == [-2]
        broker.stop()
        assert "lost the connection" in until(source, LinkDown)[-1].reason
        assert "connection refused" in until(source, Notice)[-1].text
        broker.start()
        until(source, LinkUp)
        with Subscriber(broker, "unused") as publisher:
            for topic, value in (("v", 12), ("v", 11), ("i", 3)):
                publisher.client.publish(topic, value)
            (sample,) = samples_in(events_until(source, samples_in))
    assert (sample.voltage_v, sample.current_a) == (11, -3)


def test_the_first_battery_is_kept_to_also_after_a_restart(broker, publish):
    def events_of(names, remembered):
        with source_on(broker.port, remembered, protocol="battery-emulator") as source:
            until(source, LinkUp)
            for name in names:
                publish(f"be{name}/info", f'{{"battery_voltage": {name}, "battery_current": 0}}')
            return events_until(source, lambda events: len(samples_in(events)) == 2)

    events = events_of([1, 2, 1], None)
    assert Notice("house", 'another battery is published too: base_topic = "be2/"') in events
    (found,) = [each for each in events if isinstance(each, Detected)]
    for each in (events, events_of([2, 1, 2, 1], found)):
        assert [sample.voltage_v for sample in samples_in(each)] == [1, 1]
