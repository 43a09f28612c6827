"""Each kind of source, from a simulator or a real log, through the daemon, to a real broker."""

import json
from contextlib import ExitStack
from itertools import chain, islice, pairwise
from pathlib import Path

import pytest

from firmware_bridge.can.device import CAN_PROTOCOLS
from firmware_bridge.logs.reader import read_log
from firmware_bridge.mqtt.presets import PRESETS
from firmware_bridge.simulator.bms.publishers import JSON_TOPIC
from tests.end_to_end.recording import LFP, expect_replay, healths, record, write_log
from tests.end_to_end.rigs import Broker, Daemon, Subscriber, simulator, write_config
from tests.firmware_bridge.bluetooth.radio import ADDRESS, fadewatch_with
from tests.firmware_bridge.mqtt.test_decoder import Listener
from tests.support import fadewatch

COLUMNS = ("time_s", "voltage_v", "current_a", "temperature_c", "load_current_a")


def with_topics(config, topics):
    """Adds `[battery.topics]` to the file's last battery."""
    lines = "".join(f'{column} = "{topic}"\n' for column, topic in topics.items())
    config.write_text(f"{config.read_text()}[battery.topics]\n{lines}")
    return config


@pytest.fixture(scope="module")
def real_log(shared, tmp_path_factory):
    """The first cycles of NASA's B0006, and what `replay` makes of them."""
    blocks = read_log(shared / "data/telemetry/nasa/B0006.csv.gz")
    samples = list(islice(chain.from_iterable(blocks), 8000))
    path = write_log(tmp_path_factory.mktemp("log") / "b0006.csv", samples)
    recording = record(path, {"chemistry": "lco", "rated_ah": 2})
    assert len(capacities(recording.messages)) >= 6
    return path, samples, recording


def capacities(messages):
    return [each["capacity_ah"] for each in healths(messages) if each["capacity_source"]]


def test_a_real_log_as_one_json_topic_gives_the_messages_of_replay(real_log, tmp_path, broker):
    path, _, recording = real_log
    config = write_config(tmp_path, broker.port, recording.battery("mqtt://", protocol="topics"))
    with_topics(config, {column: f"{JSON_TOPIC}#{column}" for column in COLUMNS})
    with Subscriber(broker, "fadewatch/#") as subscriber, Daemon(config) as daemon:
        daemon.wait_for_port("mqtt://")
        for payload in ("{", "x" * 100_000):
            subscriber.client.publish(JSON_TOPIC, payload)
        link = f"mqtt://127.0.0.1:{broker.port}"
        fadewatch("simulate", path, "--protocol", "topics", "--link", link, "--speed", 0)
        expect_replay(daemon, subscriber, recording)
        daemon.wait_until(lambda: subscriber.json("diagnostics")[-1]["rejected_frames"] == 2)
        daemon.stop()


def test_a_real_log_as_on_change_topics_gives_the_capacities_of_replay(real_log, tmp_path):
    """The source's clock is simulated: each message arrives at its row's time."""
    _, samples, recording = real_log
    listener, last, joined = Listener({column: column for column in COLUMNS[1:]}), {}, []
    for sample, following in pairwise(samples):
        values = {column: getattr(sample, column) for column in COLUMNS[1:]}
        # After the log's long pauses, the publisher starts afresh and sends everything.
        changes = {column: value for column, value in values.items() if value != last.get(column)}
        last = values if following.time_s - sample.time_s < 120 else {}
        for each in listener.samples(sample.time_s, changes):
            joined.append(type(each)(sample.time_s, *(getattr(each, name) for name in COLUMNS[1:])))
    replayed = record(write_log(tmp_path / "joined.csv", joined), recording.settings)
    assert capacities(replayed.messages) == pytest.approx(capacities(recording.messages), rel=1e-3)


def test_every_preset_and_can_protocol_from_the_simulator(tmp_path, broker, subscriber):
    def readings(name):
        keys = [
            "voltage_v",
            "current_a",
            "temperature_c",
            "cell_min_v",
            "cell_max_v",
            "bms_soc_pct",
        ]
        return [[each[key] for key in keys] for each in subscriber.json(f"{name}/telemetry")]

    log = tmp_path / "log.csv"
    log.write_text("time_s,voltage_v,current_a,temperature_c\n0,13.3,-5.2,21\n900,13.3,-5.2,21\n")
    with Broker(tmp_path / "other") as other, ExitStack() as playing:
        links = dict.fromkeys(PRESETS, f"mqtt://127.0.0.1:{other.port}")
        links |= {name: tmp_path / name for name in CAN_PROTOCOLS}
        ports = {
            name: link if name in PRESETS else f"slcan://{link}" for name, link in links.items()
        }
        batteries = [{"name": name, "port": ports[name], "protocol": name, **LFP} for name in links]
        with Daemon(
            write_config(tmp_path, broker.port, *batteries, telemetry_interval_s=1)
        ) as daemon:
            for name, link in links.items():
                playing.enter_context(simulator(log, "--protocol", name, "--link", link))
            for name in links:
                cell_v = None if name in ("signalk", "nmea2000") else 3.325
                expected = [13.3, -5.2, 21, cell_v, cell_v, 50]
                daemon.wait_until(lambda n=name, e=expected: e in readings(n), name)
            daemon.stop()


def test_bluetooth_through_a_fake_radio(shared, tmp_path, broker, subscriber):
    frames = json.loads((shared / "protocols/jbd.frames.json").read_text())[:2]
    command = fadewatch_with([bytes.fromhex(each["response_hex"]) for each in frames])
    battery = {"name": "van", "port": f"ble://{ADDRESS}", **LFP, "chemistry": "nmc"}
    with Daemon(write_config(tmp_path, broker.port, battery), command) as daemon:
        (reading,) = daemon.wait_until(lambda: subscriber.json("van/telemetry"))
        daemon.stop()
    assert (reading["voltage_v"], reading["cell_max_v"], reading["bms_soc_pct"]) == (
        15.47,
        3.875,
        99,
    )


def test_an_unreachable_source_is_lost_and_found_again(tmp_path, broker, subscriber):
    def is_lost():
        return [each["telemetry_lost"] for each in subscriber.json("house/alarms")][-1:] == [True]

    with Broker(tmp_path / "other") as other:
        other.stop()
        link = f"mqtt://127.0.0.1:{other.port}"
        battery = {"name": "house", "port": link, "lost_after_s": 3, **LFP}
        with Daemon(write_config(tmp_path, broker.port, battery)) as daemon:
            daemon.wait_until(is_lost)
            other.start()
            with simulator("--protocol", "opendtu", "--link", link):
                daemon.wait_until(lambda: not is_lost())
            maps = Path(f"/proc/{daemon.process.pid}/maps").read_text()
            daemon.stop()
    assert "connection refused" in daemon.log
    assert "found opendtu under simulated/battery/" in daemon.log
    assert "numpy" not in maps
