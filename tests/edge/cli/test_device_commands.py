"""decode, check, init and simulate, against simulated devices and a real broker."""

import json
import os
import subprocess
import tomllib
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest

from edge.cli import decode
from firmware_bridge.device import DeviceSpec
from firmware_bridge.events import LinkDown, Samples
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.serial import ports
from firmware_bridge.serial.link import Link
from firmware_bridge.serial.source import SerialSource
from tests.end_to_end.rigs import PATIENCE_S, free_port, simulator, wait_until, write_config
from tests.firmware_bridge.serial.bench import PACK, first_request, good_frame
from tests.firmware_bridge.serial.devices import PtyDevice, events_until, samples_in
from tests.support import FADEWATCH, environment

HOUSE = {"name": "house", "chemistry": "lfp", "cells": 4, "rated_ah": 100, "poll_s": 0.1}


@pytest.fixture
def link(tmp_path):
    return tmp_path / "bms"


@pytest.mark.parametrize("protocol", FAMILIES)
def test_decode_prints_a_good_frame_and_refuses_a_bad_one(command, protocol):
    frame = good_frame(protocol)
    # A JK's read starts in mid-block, and a Modbus reply does not say where.
    request = ("--request", first_request(protocol).hex()) if protocol == "jk-modbus" else ()
    pack = json.loads(command("decode", "--protocol", protocol, *request, frame.hex()))
    assert (pack["voltage_v"], pack["current_a"]) == (13.3, -5.2)
    frame = frame.partition(b"\r\nH1")[0]
    for bad in (frame[:-4], frame[:9] + bytes([frame[9] ^ 1]) + frame[10:], b""):
        assert "no intact" in command("decode", "--protocol", protocol, bad.hex(), status=2)


def test_decode_takes_hex_as_logs_print_it(command):
    frame = good_frame("jbd")
    plain = command("decode", "--protocol", "jbd", frame.hex())
    for words in (frame.hex(" ").split(), [frame.hex(":").upper()], [f"0x{b:02x}," for b in frame]):
        assert command("decode", "--protocol", "jbd", *words) == plain
    assert json.loads(command("decode", "--protocol", "jbd", "--all", frame.hex()))["faults"] == []
    assert json.loads(command(*decode.EXAMPLE.splitlines()[0].split()[1:]))["voltage_v"] == 13.3


@pytest.mark.parametrize("protocol", ["pylontech", "line"])
def test_decode_takes_a_text_frame_as_it_is(command, protocol):
    frame = good_frame(protocol)
    as_hex = command("decode", "--protocol", protocol, frame.hex())
    assert command("decode", "--protocol", protocol, frame.decode().strip()) == as_hex


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["dd0g"], "must be hex"),
        (["dd0"], "odd number"),
        (["--request", "dd", good_frame("jbd").hex()], "not one intact jbd request"),
        (["--request", "dda50400fffc77", good_frame("jbd").hex()], "does not answer"),
        ([first_request("jbd").hex()], "request or its echo"),
    ],
)
def test_decode_names_what_is_wrong(command, args, cause):
    assert cause in command("decode", "--protocol", "jbd", *args, status=2)


def check(command, link, broker_port, *, status, **battery):
    config = write_config(link.parent, broker_port, {**HOUSE, "port": link, **battery})
    return command("check", "--config", config, status=status)


def test_check_prints_what_it_found(command, link, broker):
    with PtyDevice("jbd", link):
        report = check(command, link, broker.port, status=0)
    for found in ("protocol jbd at 9600", "4 cells", "13.3 V", "-5.2 A", "75 %", "42 cycles"):
        assert found in report
    assert "connected" in report
    assert report.endswith("All is well.\n")


@pytest.mark.parametrize(
    ("protocol", "pack", "settings", "cause"),
    [
        ("jbd", PACK, {"cells": 8}, "set cells = 4"),
        ("pace", PACK, {"cells": 5}, "set cells = 4"),
        ("vedirect", PACK, {"cells": 16}, "about 4 would fit"),
        ("line", replace(PACK, voltage_v=0.0133, cell_v=()), {}, "1000 times too low"),
        ("line", replace(PACK, current_a=-5200), {}, "current_scale"),
    ],
)
def test_check_names_a_wrong_cell_count_or_scale(
    command, link, broker, protocol, pack, settings, cause
):
    with PtyDevice(protocol, link, pack):
        assert cause in check(command, link, broker.port, status=1, protocol=protocol, **settings)


def test_check_remarks_on_faults_and_on_a_capacity_in_another_unit(command, link, broker):
    with PtyDevice("pylontech", link, replace(PACK, rated_ah=10, cut_off=True)):
        report = check(command, link, broker.port, status=0, protocol="pylontech")
    assert "cell voltage too low" in report
    assert "capacity_scale" in report


@contextmanager
def open_elsewhere(link):
    port = os.open(link, os.O_RDONLY | os.O_NOCTTY)
    with subprocess.Popen(["sleep", str(PATIENCE_S)], stdin=port) as process:
        os.close(port)
        try:
            yield process.pid
        finally:
            process.kill()


def test_check_names_a_missing_busy_or_silent_port_and_a_missing_broker(command, link, broker):
    report = check(command, link, free_port(), status=1)
    assert "does not exist" in report
    assert "connection refused" in report
    assert report.endswith("2 to mend.\n")
    with PtyDevice("jbd", link) as device:
        with closing(Link(str(link), 9600)):
            assert "is busy" in check(command, link, broker.port, status=1)
        with open_elsewhere(link) as pid:
            device.awake = False
            report = check(command, link, broker.port, status=1, protocol="jbd")
    assert "check the wiring" in report
    assert f"open in sleep (process {pid})" in report


def init(command, link, *flags, status=0, answers=""):
    path = link.parent / "new.toml"
    output = command(
        "init", "--port", link, "--config", path, *flags, status=status, answers=answers
    )
    return output if status else tomllib.loads(path.read_text())["battery"]


def test_init_asks_nothing_that_it_can_read_and_check_accepts_its_file(command, link, broker):
    flags = ["--mqtt-host", "127.0.0.1", "--mqtt-port", broker.port, "--state-dir", link.parent]
    with PtyDevice("daly", link):
        (battery,) = init(command, link, "--name", "house", *flags)
        command("check", "--config", link.parent / "new.toml")
    assert battery == {
        "name": "house",
        "port": str(link),
        "protocol": "daly",
        "baud": 9600,
        "address": 1,
        "chemistry": "lfp",
        "cells": 4,
        "rated_ah": 100,
        "initial_cycles": 42,
    }
    assert "read from the BMS" in (link.parent / "new.toml").read_text()


def test_init_asks_for_the_rest_or_takes_flags(command, link):
    with PtyDevice("vedirect", link, replace(PACK, voltage_v=52.0)):
        assert "give --cells" in init(command, link, status=2, answers="LFP\n")
        (asked,) = init(command, link, answers="LFP\n16\n280,5\n")
        assert "exists already" in init(command, link, status=2)
        flags = ["--chemistry", "lfp", "--cells", 16, "--rated-ah", 280.5, "--force"]
        assert init(command, link, *flags) == [asked]
    assert (asked["chemistry"], asked["cells"], asked["rated_ah"]) == ("lfp", 16, 280.5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [([], "does not exist"), (["--name", "a/b#"], "--name"), (["--protocol", "dali"], "mean daly")],
)
def test_init_writes_nothing_when_it_fails(command, link, flags, cause):
    assert cause in init(command, link, *flags, status=2)
    assert not list(link.parent.iterdir())


def test_init_prefers_the_name_that_outlasts_a_reboot(tmp_path, monkeypatch):
    (tmp_path / "by-id").mkdir()
    (tmp_path / "ttyUSB0").touch()
    (tmp_path / "by-id/usb-FTDI").symlink_to(tmp_path / "ttyUSB0")
    monkeypatch.setattr(ports, "BY_ID", tmp_path / "by-id")
    assert ports.stable_name(str(tmp_path / "ttyUSB0")) == str(tmp_path / "by-id/usb-FTDI")


@pytest.mark.parametrize("protocol", ["line", "vedirect", "jbd"])
def test_simulate_plays_a_log_to_its_end(link, protocol):
    log = link.with_name("log.csv")
    log.write_text("time_s,voltage_v,current_a\n0,13.3,-1\n600,13.2,-2\n1200,13.1,-3\n")
    args = ["simulate", log, "--protocol", protocol, "--link", link, "--speed", "0"]
    device = DeviceSpec(name="house", protocol=protocol, poll_s=0.2)
    with subprocess.Popen([*FADEWATCH, *args], env=environment()) as playing:
        wait_until(lambda: link.exists() or playing.poll())
        with closing(SerialSource(str(link), [device])) as reader:
            events = events_until(reader, lambda events: LinkDown in map(type, events))
        assert playing.wait(PATIENCE_S) == 0
    assert [*dict.fromkeys(sample.current_a for sample in samples_in(events))] == [-1, -2, -3]
    assert not os.path.lexists(link)


@pytest.mark.parametrize(
    ("protocol", "flags", "addresses"),
    [("seplos-v3", [], (0, 1)), ("pace", ["--address", 3, "--address", 4], (3, 4))],
)
def test_simulate_answers_at_each_usual_or_given_address(link, protocol, flags, addresses):
    devices = [DeviceSpec(name=f"at{n}", protocol=protocol, address=n) for n in addresses]

    def both_answer(events):
        return len({each.device for each in events if isinstance(each, Samples)}) == 2

    with simulator("--protocol", protocol, "--link", link, *flags):
        wait_until(link.exists)
        with closing(SerialSource(str(link), devices)) as reader:
            assert both_answer(events_until(reader, both_answer))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["missing.csv"], "missing.csv"),
        (["--speed", "-1"], "from 0 up"),
        (["--protocol", "jbd", "--address", "2"], "no address"),
        (["--protocol", "jbd", "--baud", "123"], "standard rate"),
        (["--pack-id", "a*b"], "pack id"),
    ],
)
def test_simulate_refuses_bad_flags(command, link, flags, cause):
    assert cause in command("simulate", "--link", link, *flags, status=2)
