"""The log, the judgement of silence, telemetry, the watchdog, and delivery."""

import json
import logging
import socket
import threading
from contextlib import closing, contextmanager
from queue import SimpleQueue

import pytest

from edge.config import MqttConfig, load_config
from edge.daemon import logs, supervisor
from edge.daemon.delivery import WINDOW, Delivery
from edge.daemon.keeper import Keeper
from edge.daemon.presence import Pace, Presence
from edge.daemon.systemd import Notifier
from edge.daemon.telemetry import TelemetryFeed
from edge.mqtt import abandon, connect, new_client
from edge.store.store import Store
from edge.topics import Topics
from firmware_bridge.protocols.line import encode_sample
from firmware_bridge.sample import NO_TIME, BmsReport, Sample
from models.battery import describe_battery
from tests.edge.store.filling import add, alarm, health
from tests.replay.recording import CELL
from tests.replay.rigs import Broker, Pty, Subscriber, wait_until, write_config


def test_the_log_is_rate_limited_by_kind_and_keeps_text_on_one_line(capfd):
    now_s = 0
    logger = logging.Logger("under test")
    logger.addHandler(logs.RateLimitedHandler(journal=True, clock=lambda: now_s))
    for number in range(1000):
        logger.warning("%s: noise %d", "house", number)
    logger.warning("%s: noise %d", "boat\n<0>forged", 0)
    now_s = logs.WINDOW_S
    logger.info("%s: noise %d", "house", 1000)
    lines = capfd.readouterr().err.splitlines()
    assert lines[0] == "<4>house: noise 0"
    assert lines[logs.BURST :] == [
        "<4>boat\\n<0>forged: noise 0",
        f"<6>house: noise 1000 ({1000 - logs.BURST} lines like this were left out)",
    ]


def test_a_slow_device_is_not_lost_between_readings_and_an_outage_teaches_nothing():
    slow = Presence(Pace(), None, 0, searching=False)
    for now_s in (0, 600, 1200):
        slow.note_readings(1, now_s)
    assert (slow.is_online(1200 + 1300), slow.is_lost(1200 + 1800)) == (True, True)
    brisk = Presence(Pace(), None, 0, searching=False)
    for now_s in (0, 1, 2, 5000):
        brisk.note_readings(1, now_s)
    assert (brisk.is_online(5029), brisk.is_lost(5030)) == (True, True)


def test_telemetry_gives_the_latest_believable_reading_at_its_rate(caplog):
    feed = TelemetryFeed("house", describe_battery(100, chemistry="lfp", cells=2), interval_s=5)
    good = Sample(7, 6.6, -3, -40, cells_v=(3.2, 3.4), bms=BmsReport(soc_pct=55))
    feed.note([Sample(6, 6.5, 0)], 0)
    assert json.loads(feed.due(0))["cell_min_v"] is None
    feed.note([good, Sample(8, 0.0066, -3)], 1e9)
    assert feed.due(4) is None
    assert list(json.loads(feed.due(5)).values()) == [1e9 + 7, 6.6, -3, None, 3.2, 3.4, 55]
    assert feed.due(99) is None
    assert "0.0066 V" in caplog.text
    assert "cells = 2" in caplog.text


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path / "broker") as running:
        yield running


@contextmanager
def supervised(folder, broker, *batteries):
    """The daemon in this process, where a test can break its parts."""
    tables = [{"name": p.link.name, "port": p.link, "protocol": "line", **CELL} for p in batteries]
    config, stop = load_config(write_config(folder, broker.port, *tables)), SimpleQueue()
    with closing(Store(config.state_dir)) as store:
        run = supervisor.Supervisor(config, store, Notifier()).run
        thread = threading.Thread(target=run, args=(stop,))
        thread.start()
        try:
            yield
        finally:
            stop.put(0)
            thread.join()


READING = encode_sample(Sample(NO_TIME, 3.7, -1.0))


def test_the_watchdog_is_fed_only_while_the_work_goes_on(tmp_path, broker, monkeypatch, caplog):
    stuck, freed = threading.Event(), threading.Event()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    monkeypatch.setenv("WATCHDOG_USEC", "400000")
    monkeypatch.setattr(supervisor, "STALL_S", 3.0)
    monkeypatch.setattr(Keeper, "feed", lambda *_: stuck.set() or freed.wait())
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, Pty(tmp_path / "a") as pty:
        systemd.bind("notify")

        def heard(timeout_s):
            systemd.settimeout(timeout_s)
            try:
                return systemd.recv(99)
            except TimeoutError:
                return None

        with supervised(tmp_path, broker, pty):
            wait_until(lambda: heard(60) == b"WATCHDOG=1")
            wait_until(lambda: pty.write(READING) and stuck.is_set())
            wait_until(lambda: heard(1) is None and "a: its thread is stuck" in caplog.text)
            assert heard(1) is None
            freed.set()
            assert heard(60) == b"WATCHDOG=1"


def test_a_bug_in_one_battery_leaves_the_other_running(tmp_path, broker, monkeypatch, caplog):
    take = Keeper.take
    monkeypatch.setattr(
        Keeper, "take", lambda k, *a: take(k, *a) if k.history.battery == "b" else 1 / 0
    )
    with (
        Pty(tmp_path / "a") as a,
        Pty(tmp_path / "b") as b,
        Subscriber(broker) as subscriber,
        supervised(tmp_path, broker, a, b),
    ):
        wait_until(lambda: a.write(READING) and "ZeroDivisionError" in caplog.text)
        wait_until(lambda: b.write(READING) and subscriber.last("b/telemetry"))
        monkeypatch.undo()
        wait_until(lambda: a.write(READING) and subscriber.last("a/telemetry"))


@contextmanager
def delivering(store, broker):
    mqtt = MqttConfig(host="127.0.0.1", port=broker.port)
    client = new_client(mqtt)
    client.max_inflight_messages = WINDOW
    connect(client, mqtt)
    delivery = Delivery(client, store.outbox, Topics("fadewatch", "shed"), ["house"])
    client.on_publish = lambda _client, _data, mid, *_: delivery.acknowledgements.put(mid)
    yield delivery
    abandon(client)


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
