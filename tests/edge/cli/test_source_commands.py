"""init, check, run and simulate with the sources other than a polled serial port."""

import grp
import os
import pwd
import subprocess
import sys
import tomllib

import pytest

from firmware_bridge import registry
from firmware_bridge.mqtt import source
from firmware_bridge.serial import ports
from tests.end_to_end.recording import LFP
from tests.end_to_end.rigs import Broker, free_port, simulator, wait_until, write_config


@pytest.fixture
def init(command, broker, tmp_path):
    def run(*flags, **options):
        path = tmp_path / "new.toml"
        where = ["--state-dir", tmp_path, "--mqtt-host", "127.0.0.1", "--mqtt-port", broker.port]
        command("init", "--force", "--config", path, *where, *flags, **options)
        return tomllib.loads(path.read_text())["battery"]

    return run


def test_init_offers_the_batteries_that_a_broker_carries(init, command, broker, tmp_path):
    link = f"mqtt://127.0.0.1:{broker.port}"
    flags = ["--port", "mqtt://", "--rated-ah", 100, "--chemistry", "lfp", "--wait", 2.5]
    with (
        simulator("--protocol", "venus", "--link", link),
        simulator("--protocol", "esphome", "--link", link),
    ):
        both = wait_until(lambda: (found := init(*flags))[1:] and found)
        report = command("check", "--config", tmp_path / "new.toml")
        (chosen,) = init(*flags, answers="2\n")
    assert [
        (each["name"], each["protocol"], each["base_topic"], each["cells"]) for each in both
    ] == [
        ("battery-1", "esphome", "simulated/sensor/", 4),
        ("battery-2", "venus", "N/simulated/battery/512/", 4),
    ]
    assert chosen == both[1] | {"name": "battery"}
    assert "protocol venus under N/simulated/battery/512" in report


def test_a_source_broker_has_a_login_of_its_own(init, command, tmp_path):
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", tmp_path / "users", "owner", "secret"], check=True
    )
    (tmp_path / "password").write_text("secret")
    with Broker(tmp_path / "other", f"password_file {tmp_path / 'users'}") as other:
        port = f"mqtt://127.0.0.1:{other.port}"
        assert "wants a login" in command(
            "init", "--port", port, "--config", tmp_path / "x", status=2
        )
        config = write_config(tmp_path, free_port(), {"name": "house", "port": port, **LFP})
        login = '[battery.broker]\nusername = "owner"\npassword_file = "password"\n'
        config.write_text(config.read_text() + login)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(source, "PARAMETERS", type(source.PARAMETERS)(first_sample_s=2))
            assert "no known publisher is heard" in command("check", "--config", config, status=1)


def test_init_and_check_on_a_can_bus(init, command, tmp_path):
    with simulator("--protocol", "lv-can", "--link", tmp_path / "can"):
        wait_until((tmp_path / "can").exists)
        (battery,) = init("--port", f"slcan://{tmp_path / 'can'}", "--chemistry", "lfp")
        report = command("check", "--config", tmp_path / "new.toml")
    assert battery.items() >= {"protocol": "lv-can", "baud": 500_000, **LFP}.items()
    assert "model PYLON" in report


@pytest.mark.parametrize(
    ("port", "cure"),
    [
        ("can://can0", "[can]"),
        ("ble://A4:C1:37:00:11:22", "Python 3.12" if sys.version_info < (3, 12) else "[bluetooth]"),
    ],
)
def test_a_missing_extra_gets_one_line(command, broker, tmp_path, monkeypatch, port, cure):
    monkeypatch.setattr(registry, "find_spec", lambda _name: None)
    for name in ("can", "aiobmsble"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    config = write_config(tmp_path, broker.port, {"name": "house", "port": port, **LFP})
    assert cure in command("check", "--config", config, status=1)
    for args in (["run", "--config", config], ["init", "--port", port, "--config", tmp_path / "x"]):
        (line,) = command(*args, status=2).splitlines()
        assert cure in line


def test_the_group_that_owns_a_port_is_named(tmp_path, monkeypatch):
    port = tmp_path / "ttyUSB0"
    port.touch(mode=0o660)
    monkeypatch.setattr(grp, "getgrgid", lambda _gid: grp.struct_group(("plugdev", "", 46, [])))
    monkeypatch.setattr(
        pwd, "getpwnam", lambda name: pwd.struct_passwd((name, "", 990, 990, "", "", ""))
    )
    assert "usermod -aG plugdev" in ports.how_to_get_access(str(port))
    for groups, lacked in (([990], "plugdev"), ([990, port.stat().st_gid], None)):
        monkeypatch.setattr(os, "getgrouplist", lambda *_, groups=groups: groups)
        assert ports.group_lacked_by("fadewatch", str(port)) == lacked
