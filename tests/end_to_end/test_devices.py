"""Devices through a pty, the daemon and Mosquitto to a subscriber."""

import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest

from firmware_bridge.logs.reader import read_log
from firmware_bridge.protocols.line import encode_pack_id, encode_sample
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.sample import Sample
from firmware_bridge.simulator.terminal import VirtualPort
from tests.end_to_end.recording import LFP
from tests.end_to_end.rigs import Daemon, Subscriber, simulator, wait_until, write_config
from tests.firmware_bridge.serial.bench import PACK
from tests.firmware_bridge.serial.devices import PtyDevice
from tests.support import ROOT

CELL = {"name": "cell", "protocol": "line", "chemistry": "lco", "rated_ah": 2}


@pytest.fixture
def gateway(tmp_path, broker):
    """Starts a daemon with these batteries, each on the port of its own name."""

    @contextmanager
    def start(*batteries):
        batteries = [{"port": tmp_path / battery["name"], **battery} for battery in batteries]
        config = write_config(tmp_path, broker.port, *batteries, telemetry_interval_s=0.1)
        with Subscriber(broker) as subscriber, Daemon(config) as daemon:
            yield daemon, subscriber
            daemon.stop()

    return start


def alarms(subscriber, kind):
    return [message for message in subscriber.messages() if message.get("kind") == kind]


def test_auto_names_every_protocol_and_remembers_it(gateway, tmp_path):
    batteries = [{"name": name, **LFP} for name in FAMILIES]

    def all_heard():
        return all(subscriber.json(f"{name}/telemetry") for name in FAMILIES)

    with ExitStack() as stack:
        for name, family in FAMILIES.items():
            flags = ["--protocol", name, "--baud", family.bauds[0], "--scenario", "small-solar"]
            stack.enter_context(simulator(*flags, "--link", tmp_path / name))
        wait_until(lambda: all((tmp_path / name).exists() for name in FAMILIES))
        stack.enter_context(VirtualPort(tmp_path / "silent"))

        with gateway({"name": "silent", **LFP}, *batteries) as (daemon, subscriber):
            daemon.wait_for_log("opened")
            start_s = time.monotonic()
            daemon.wait_until(all_heard)
            assert time.monotonic() - start_s < 60
            for name, family in FAMILIES.items():
                assert f"/{name}: found {name} at {family.bauds[0]} baud" in daemon.log
                reading = subscriber.json(f"{name}/telemetry")[-1]
                assert reading["voltage_v"] == pytest.approx(13.2, abs=0.3)
                assert -10 < reading["current_a"] < 0
                assert name == "vedirect" or reading["cell_min_v"] == pytest.approx(3.3, abs=0.1)
                assert name == "line" or reading["bms_soc_pct"] == pytest.approx(50, abs=1)
            assert subscriber.last("silent/status") == b"offline"

        with gateway(*batteries) as (daemon, subscriber):
            daemon.wait_until(all_heard)
            assert "found" not in daemon.log


def test_a_bms_that_faults_lies_dies_and_is_unplugged(gateway, tmp_path):
    settings = {"protocol": "jk", "poll_s": 0.1, "lost_after_s": 5, "record_mb": 1, "capture_mb": 1}
    pack = replace(PACK, serial="first")
    with gateway({"name": "house", **LFP, **settings}) as (daemon, subscriber):

        def reads(amps):
            return any(t["current_a"] == amps for t in subscriber.json("house/telemetry"))

        daemon.wait_for_log("does not exist")
        with PtyDevice("jk", tmp_path / "house", replace(pack, cut_off=True)) as bms:
            (fault,) = daemon.wait_until(lambda: alarms(subscriber, "bms_fault"))
            assert "pack voltage too low" in fault["message"]
            assert fault["pack_id"].startswith("jk-")

            bms.pack = replace(pack, voltage_v=0, current_a=-327, temperature_c=(-40,))
            asked = len(bms.received)
            daemon.wait_until(lambda: len(bms.received) > asked + 100)
            bms.pack = replace(pack, current_a=-7)
            daemon.wait_until(lambda: reads(-7))
            assert not reads(-327)

            bms.awake = False
            daemon.wait_until(lambda: alarms(subscriber, "telemetry_lost"))
            daemon.wait_until(lambda: subscriber.last("house/status") == b"offline")

        with PtyDevice("jk", tmp_path / "house", replace(PACK, serial="second", cut_off=True)):
            daemon.wait_until(lambda: subscriber.last("house/status") == b"online")
            daemon.wait_until(
                lambda: len({a["pack_id"] for a in alarms(subscriber, "bms_fault")}) > 1
            )

    recordings = tmp_path / "state/recordings"
    assert -7 in {s.current_a for block in read_log(recordings / "house.csv") for s in block}
    assert "> 4e57" in (recordings / "house.raw.txt").read_text()
    assert b"123456".hex() not in (recordings / "house.raw.txt").read_text()


def discharge(pack_id, start_s, *, minutes=60, sign=-1):
    """An hour's rest at full, then a discharge to empty."""
    rest = [Sample(start_s + 60 * n, 4.19, 0.0, 24.0) for n in range(60)]
    load = [
        Sample(start_s + 3600 + 10 * n, 4.0 - 1.31 * n / (6 * minutes), 2.0 * sign, 24.0)
        for n in range(6 * minutes + 1)
    ]
    return encode_pack_id(pack_id) + b"".join(map(encode_sample, rest + load))


def test_packs_that_swap_ports_keep_their_own_histories(gateway, tmp_path):
    def cycles():
        health = [message for message in subscriber.messages() if message["type"] == "health"]
        return sorted((m["pack_id"], m["cycle"], m["battery"]) for m in health)

    with (
        VirtualPort(tmp_path / "left") as left,
        VirtualPort(tmp_path / "right") as right,
        gateway(CELL | {"name": "left"}, CELL | {"name": "right"}) as (daemon, subscriber),
    ):
        left.write(discharge("A", 1.7e9))
        right.write(discharge("B", 1.7e9))
        daemon.wait_until(lambda: len(cycles()) == 2)
        left.write(discharge("B", 1.7e9 + 20_000))
        right.write(discharge("A", 1.7e9 + 20_000))
        daemon.wait_until(lambda: len(cycles()) == 4)
        assert cycles() == [
            ("A", 1, "left"),
            ("A", 2, "right"),
            ("B", 1, "right"),
            ("B", 2, "left"),
        ]


def test_the_log_names_a_wrong_scale_and_a_wrong_sign(gateway, tmp_path):
    with (
        VirtualPort(tmp_path / "scale") as scale,
        VirtualPort(tmp_path / "sign") as sign,
        gateway({"name": "scale", "protocol": "line", **LFP}, CELL | {"name": "sign"}) as (
            daemon,
            _,
        ),
    ):
        scale.write(b"".join(encode_sample(Sample(n, 0.013, -1.0)) for n in range(100)))
        daemon.wait_for_log("1000 times too low")
        sign.write(b"".join(discharge("A", 1.7e9 + 8000 * n, sign=1) for n in range(3)))
        daemon.wait_for_log("invert_current")


def test_the_firmware_example_compiles_and_the_daemon_reads_its_output(gateway, tmp_path):
    program, strict = (
        tmp_path / "firmware",
        ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Werror"],
    )
    subprocess.run(["cc", *strict, "-o", program, ROOT / "deploy/line_protocol.c"], check=True)
    with VirtualPort(tmp_path / "cell") as port, gateway(CELL) as (daemon, subscriber):
        port.write(subprocess.run([program], check=True, capture_output=True).stdout)
        (health,) = daemon.wait_until(lambda: subscriber.json("cell/health"))
        assert "skipped" not in daemon.log
    assert health["pack_id"] == "example-1"
    assert health["measured_ah"] == pytest.approx(2, abs=0.02)
