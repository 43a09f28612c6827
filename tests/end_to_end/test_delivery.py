"""The outbox against a real broker."""

import json
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import pytest

from edge.config.mqtt import MqttConfig
from edge.config.settings import load_config
from edge.mqtt.connection import abandon, connect_newest
from edge.mqtt.delivery import Delivery
from edge.mqtt.probe import probe_broker, trial_messages
from edge.mqtt.publisher import Publisher
from edge.mqtt.refusals import Refusals
from edge.mqtt.topics import Topics
from edge.store.store import Store
from tests.edge.store.filling import add, alarm, health
from tests.end_to_end.recording import CELL
from tests.end_to_end.rigs import Broker, Subscriber, free_port, wait_until, write_config
from tests.support import fadewatch

WINDOW = 20
"""What Mosquitto allows in flight."""


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "state")) as opened:
        yield opened


def settings(folder, port):
    return write_config(folder, port, {"name": "house", "port": "tty", **CELL})


@contextmanager
def publishing(store, port):
    publisher = Publisher(load_config(settings(store.database.folder.path.parent, port)), store)
    publisher.start()
    try:
        yield publisher
    finally:
        publisher.stop()
        publisher.join(time.monotonic() + 10)
    assert publisher.failure is None


@contextmanager
def delivering(store, broker):
    connection = connect_newest(MqttConfig(host="127.0.0.1", port=broker.port))
    topics = Topics("fadewatch", "shed")
    delivery = Delivery(connection, store.outbox, topics, ["house"], Refusals(topics))
    connection.client.on_publish = lambda *told: delivery.note_acknowledgement(*told[2:4])
    yield delivery
    abandon(connection.client)


def cycles(subscriber, leaf):
    return [message["cycle"] for message in subscriber.json(f"house/{leaf}")]


def test_a_backlog_stays_on_the_disk_and_a_stale_message_is_never_retained(tmp_path, broker):
    count = 3 * WINDOW
    with (
        closing(Store(tmp_path / "state")) as store,
        Subscriber(broker, "fadewatch/#") as subscriber,
    ):
        add(store, *(health(cycle) for cycle in range(count)), alarm(count))
        subscriber.client.publish("fadewatch/shed/house/health", "newer", qos=1, retain=True)
        wait_until(lambda: subscriber.received)
        with delivering(store, broker) as delivery:
            broker.freeze()
            for _ in range(5):
                delivery.advance()
            assert store.outbox.count() == count + 1
            broker.thaw()
            wait_until(lambda: len(subscriber.received) > WINDOW)
            assert broker.retained()["fadewatch/shed/house/health"] == b"newer"
            assert len(subscriber.received) == 1 + WINDOW
            wait_until(lambda: delivery.advance() or store.outbox.count() == 0)
        wait_until(lambda: subscriber.last("alarm"))
        assert [json.loads(each.payload)["cycle"] for each in subscriber.received[1:]] == [
            *range(count + 1)
        ]
        assert broker.retained() == {"fadewatch/shed/house/health": subscriber.last("health")}


def test_a_slow_subscriber_gets_all_of_a_backlog_under_mosquittos_defaults(store, tmp_path):
    add(store, *(health(cycle) for cycle in range(3000)))
    with Broker(tmp_path / "broker", queue=None) as broker, Subscriber(broker) as subscriber:
        keep = subscriber.client.on_message
        subscriber.client.on_message = lambda *message: time.sleep(0.002) or keep(*message)
        with publishing(store, broker.port):
            wait_until(lambda: time.sleep(0.5) or store.outbox.count() == 0)
            wait_until(lambda: b'"cycle":2999' in subscriber.last("health"))
    assert cycles(subscriber, "health") == [*range(3000)]


# With no limit on its queue, Mosquitto 2.0.11 hangs up after each refusal.
@pytest.mark.parametrize("queue", [None, 0])
@pytest.mark.parametrize("denied", ["#", "shed/house/health"])
def test_a_denied_message_is_reported_kept_and_later_delivered(
    store, tmp_path, denied, queue, caplog
):
    rules = tmp_path / "rules"
    rules.write_text(f"topic readwrite #\ntopic deny fadewatch/{denied}\n")
    add(store, *(health(cycle) for cycle in range(50)), alarm(50))
    with (
        Broker(tmp_path / "broker", f"allow_anonymous true\nacl_file {rules}", queue) as broker,
        Subscriber(broker) as subscriber,
        publishing(store, broker.port) as publisher,
    ):
        wait_until(lambda: "fadewatch/shed/house/health" in publisher.refusals)
        waiting = 51 if denied == "#" else 50
        wait_until(lambda: store.outbox.count() == waiting)
        config = settings(tmp_path, broker.port)
        said = fadewatch("check", "--config", config, "--wait", 0.1, status=1).stdout
        assert "MEND  the broker refuses messages on fadewatch/shed/house/health" in said
        assert (store.outbox.count(), cycles(subscriber, "health")) == (waiting, [])
        assert "refuses messages on fadewatch/shed/house/health" in caplog.text

        rules.write_text("topic readwrite #\n")
        broker.process.send_signal(signal.SIGHUP)
        wait_until(lambda: store.outbox.count() == 0 and not publisher.refusals.causes())
        wait_until(lambda: 49 in cycles(subscriber, "health"))
        assert (cycles(subscriber, "health"), cycles(subscriber, "alarm")) == ([*range(50)], [50])
        retained = broker.retained()
        assert json.loads(retained["fadewatch/shed/house/health"])["cycle"] == 49
        assert retained["fadewatch/shed/status"] == b"online"


def test_check_finds_a_denial_before_any_message_waits(tmp_path):
    (rules := tmp_path / "rules").write_text("topic readwrite fadewatch/garage/#\n")
    with Broker(tmp_path / "broker", f"allow_anonymous true\nacl_file {rules}") as broker:
        config = load_config(settings(tmp_path, broker.port))
        (refusal,) = probe_broker(config.mqtt, trial_messages(config)).refusals
    assert "fadewatch/shed/house/" in refusal


OLD_BROKER = """
import asyncio, sys
from amqtt.broker import Broker

async def serve():
    await Broker({"listeners": {"default": {"type": "tcp", "bind": sys.argv[1]}}}).start()
    await asyncio.Event().wait()

asyncio.run(serve())
"""


def test_a_broker_without_mqtt_5_is_served(store, caplog):
    caplog.set_level("INFO")
    add(store, health(1), alarm(1))
    port = free_port()
    command = [sys.executable, "-c", OLD_BROKER, f"127.0.0.1:{port}"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as broker:
        try:
            with publishing(store, port):
                wait_until(lambda: store.outbox.count() == 0)
        finally:
            broker.kill()
    assert "with MQTT 3.1.1" in caplog.text


def test_the_history_is_sent_again_once_for_each_request(store, broker, caplog):
    add(store, *(health(cycle) for cycle in range(30)), alarm(30))
    store.outbox.acknowledge(range(40))

    def ask(request):
        collector.client.publish("fadewatch/fleet/resend", request, qos=1, retain=True)

    with Subscriber(broker, "fadewatch/#") as collector:
        ask('{"id": "first", "per_s": 12}')
        with publishing(store, broker.port):
            wait_until(lambda: len(cycles(collector, "history")) > 12)
        with publishing(store, broker.port):
            wait_until(lambda: 30 in cycles(collector, "history"))
            assert sorted(set(cycles(collector, "history"))) == [*range(31)]
            assert cycles(collector, "history").count(0) == 1
            collector.received.clear()
            ask("[" * 900)
            wait_until(lambda: "is ignored" in caplog.text)
            ask('{"id": "first"}')
            ask(json.dumps({"id": "second", "since": health(28).time}))
            wait_until(lambda: 30 in cycles(collector, "history"))
        assert cycles(collector, "history") == [28, 29, 30]
        assert not cycles(collector, "alarm")
        assert "fadewatch/shed/house/history" not in broker.retained()
