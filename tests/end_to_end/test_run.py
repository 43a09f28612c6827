"""The daemon between a real pty and a real broker."""

import csv
import json
import os
import socket
from pathlib import Path

from edge import __version__
from edge.mqtt.home_assistant import discovery_topic
from firmware_bridge.protocols.line import encode_sample
from firmware_bridge.sample import NO_TIME, Sample
from models.finding import ALARM_KINDS
from tests.end_to_end.crash import crash_test
from tests.end_to_end.recording import expect_replay, flags, healths, record
from tests.end_to_end.rigs import Daemon, Pty, wait_until, write_config
from tests.support import fadewatch, refusal

READING = encode_sample(Sample(NO_TIME, 3.7, -1.0, 21.5, cells_v=(3.7,)))


def test_b0006_gives_the_messages_of_replay(shared, tmp_path, broker, subscriber, pty):
    logs, model = shared / "data" / "telemetry" / "nasa", tmp_path / "b0005"
    settings = {"chemistry": "lco", "rated_ah": 2, "eol_ah": 1.4}
    fadewatch("train", logs / "B0005.csv.gz", *flags(settings), "--prior", "none", "--out", model)
    b0006 = record(logs / "B0006.csv.gz", {**settings, "model": model})
    with Daemon(write_config(tmp_path, broker.port, b0006.battery(pty.link))) as daemon:
        daemon.wait_for_port(pty.link)
        pty.write(b0006.wire())
        expect_replay(daemon, subscriber, b0006)
        daemon.stop()
    estimates = [each for each in healths(subscriber.messages()) if each["capacity_source"]]
    assert len(estimates) == 168
    assert all(each["narx_capacity_ah"] for each in estimates)


def test_every_topic_with_its_delivery(cell, tmp_path, broker, subscriber, pty):
    config = write_config(tmp_path, broker.port, cell.battery(pty.link), telemetry_interval_s=3600)
    with Daemon(config) as daemon:
        daemon.wait_for_port(pty.link)
        daemon.wait_until(lambda: subscriber.last("cell/alarms"))
        pty.write(cell.wire(0, 100) + b"$FW1,1,2,3,,*0000\r\n" + cell.wire(100))
        expect_replay(daemon, subscriber, cell)
        daemon.wait_until(lambda: subscriber.json("diagnostics")[-1]["rejected_frames"] == 1)
        daemon.wait_until(lambda: subscriber.json("diagnostics")[-1]["waiting_messages"] == 0)
        kept = broker.retained()
        assert "numpy" not in Path(f"/proc/{daemon.process.pid}/maps").read_text()
    wait_until(lambda: subscriber.last("shed/status") == b"offline", "the will")

    delivery = {
        (each.topic.removeprefix("fadewatch/shed/"), each.qos) for each in subscriber.received
    }
    assert {
        ("cell/telemetry", 0),
        ("cell/health", 1),
        ("cell/alarm", 1),
        ("cell/alarms", 1),
    } < delivery
    leaves = ("status", "diagnostics", "cell/status", "cell/health", "cell/alarms")
    discovery = discovery_topic("homeassistant", "shed", "cell")
    assert set(kept) == {discovery, *(f"fadewatch/shed/{leaf}" for leaf in leaves)}
    assert kept["fadewatch/shed/status"] == kept["fadewatch/shed/cell/status"] == b"online"
    assert json.loads(kept["fadewatch/shed/cell/health"]) == healths(subscriber.messages())[-1]
    assert json.loads(kept["fadewatch/shed/diagnostics"])["version"] == __version__
    alarms = {each["kind"]: each["active"] for each in cell.messages if each["type"] == "alarm"}
    shown = json.loads(kept["fadewatch/shed/cell/alarms"])
    assert shown == dict.fromkeys(ALARM_KINDS, False) | alarms
    (telemetry,) = subscriber.json("cell/telemetry")
    keys = "time voltage_v current_a temperature_c cell_min_v cell_max_v bms_soc_pct"
    assert list(telemetry) == keys.split()


def test_it_starts_alone_resumes_after_a_stop_and_starts_afresh_after_a_reset(
    cell, tmp_path, broker, subscriber
):
    link, half = tmp_path / "tty", len(cell.lines) // 2
    config = write_config(tmp_path, broker.port, cell.battery(link))

    def exported():
        return list(csv.DictReader(fadewatch("export", "--config", config).stdout.splitlines()))

    broker.stop()
    with Daemon(config) as daemon:
        daemon.wait_for_log("connection refused")
        assert "already running" in refusal("run", "--config", config)
        with Pty(link) as pty:
            daemon.wait_for_port(link)
            pty.write(cell.wire(0, half))
            daemon.wait_for_log(": cycle ")
            assert exported()
            daemon.stop()

    broker.start()
    with Pty(link) as pty, Daemon(config) as daemon:
        daemon.wait_for_port(link)
        pty.write(cell.wire())
        expect_replay(daemon, subscriber, cell)
        daemon.stop()
    kept = broker.retained()
    assert kept["fadewatch/shed/status"] == kept["fadewatch/shed/cell/status"] == b"offline"

    fadewatch("reset", "--config", config)
    with Pty(link) as pty, Daemon(config) as daemon:
        daemon.wait_for_port(link)
        daemon.wait_until(lambda: subscriber.last("cell/health") == b"", "the old figures to go")
        pty.write(cell.wire())
        daemon.wait_until(lambda: len(subscriber.messages()) == 2 * len(cell.messages), "new ids")
        daemon.stop()
    assert [row["id"] for row in exported()] == [m["id"] for m in healths(subscriber.messages())]


def test_kills_at_random_instants_lose_and_change_nothing(cell, tmp_path):
    assert crash_test(tmp_path, cell, kills=8, seed=3)["kills"] == 8


def test_a_dead_bms_goes_offline_and_raises_telemetry_lost(cell, tmp_path, broker, subscriber, pty):
    config = write_config(tmp_path, broker.port, cell.battery(pty.link, lost_after_s=2))

    def alarms():
        return [m["active"] for m in subscriber.messages() if m["kind"] == "telemetry_lost"]

    with Daemon(config) as daemon:
        daemon.wait_for_port(pty.link)
        daemon.wait_until(lambda: subscriber.last("cell/status"))
        for _ in range(2):
            daemon.wait_until(
                lambda: pty.write(READING) and subscriber.last("cell/status") == b"online"
            )
            daemon.wait_until(lambda: subscriber.json("cell/alarms")[-1]["telemetry_lost"])
            daemon.wait_until(lambda: subscriber.last("cell/status") == b"offline")
        daemon.stop()
    wait_until(lambda: len(alarms()) >= 3 and alarms()[-1])
    assert alarms() == [True, False] * (len(alarms()) // 2) + [True]


def test_discovery_follows_a_birth_and_a_removed_battery_is_withdrawn(
    cell, tmp_path, broker, subscriber
):
    kept, removed = (cell.battery(tmp_path / name, name) for name in ("kept", "removed"))
    topic = discovery_topic("homeassistant", "shed", "kept")
    with Daemon(write_config(tmp_path, broker.port, kept, removed)) as daemon:
        daemon.wait_until(lambda: subscriber.last("removed/alarms"))
        subscriber.client.publish("homeassistant/status", "online")
        daemon.wait_until(lambda: len(subscriber.payloads(topic)) == 2, "discovery again")
        daemon.wait_until(lambda: len(subscriber.payloads("kept/alarms")) == 2, "state again")
        daemon.stop()
    assert sum("removed" in topic for topic in broker.retained()) == 3
    with Daemon(write_config(tmp_path, broker.port, kept)) as daemon:
        daemon.wait_until(lambda: len(subscriber.payloads(topic)) == 3)
        daemon.stop()
    left = broker.retained()
    assert topic in left
    assert not any("removed" in topic for topic in left)


def test_systemd_hears_ready_watchdog_and_stopping(cell, tmp_path, broker):
    broker.stop()
    config = write_config(tmp_path, broker.port, cell.battery(tmp_path / "absent"))
    name = f"fadewatch-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        with Daemon(config, NOTIFY_SOCKET=f"@{name}", WATCHDOG_USEC="400000") as daemon:
            assert [systemd.recv(99) for _ in range(4)] == [b"READY=1"] + [b"WATCHDOG=1"] * 3
            daemon.process.terminate()
            wait_until(lambda: systemd.recv(99) == b"STOPPING=1")
            assert daemon.process.wait(60) == 0
