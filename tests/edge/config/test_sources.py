"""The settings that say where a battery's readings come from."""

from pathlib import Path

import pytest

from edge.config.settings import parse_config
from edge.errors import UsageError
from firmware_bridge.device import TopicSpec
from tests.support import ROOT

OUTPUT = '[mqtt]\nhost = "nas"\nusername = "u"\npassword_file = "p"\n'
TOPICS = '[battery.topics]\nvoltage_v = "a#b.c"\npower_w = { topic = "p", scale = -1000 }\n'


def battery(port, more="", name="house"):
    return (
        f'[[battery]]\nname = "{name}"\nchemistry = "lfp"\nrated_ah = 9\nport = "{port}"\n{more}\n'
    )


def parse(text):
    return parse_config(text, Path("/etc"))


def test_topics_in_both_forms():
    device = parse(battery("mqtt://", TOPICS)).batteries[0].device()
    assert device.topics == {
        "voltage_v": TopicSpec("a#b.c"),
        "power_w": TopicSpec("p", scale=-1000),
    }


@pytest.mark.parametrize(
    ("port", "more", "expected"),
    [
        ("mqtt://", "", ("nas", 1883, False, "u", "/etc/p")),
        ("mqtt://nas", "", ("nas", 1883, False, "u", "/etc/p")),
        ("mqtt://venus:1884", "", ("venus", 1884, False, None, None)),
        ("mqtts://nas", "", ("nas", 8883, True, None, None)),
        (
            "mqtt://",
            'broker = { username = "v", password_file = "q" }',
            ("nas", 1883, False, "v", "/etc/q"),
        ),
    ],
)
def test_a_login_goes_only_to_its_own_broker(port, more, expected):
    broker = parse(OUTPUT + battery(port, more)).batteries[0].broker
    assert (broker.host, broker.port, broker.tls, broker.username, broker.password_file) == expected


def test_mqtt_batteries_each_have_a_source_and_a_can_bus_is_shared():
    text = "".join(battery("mqtt://", TOPICS, name) for name in "ab")
    text += "".join(battery("can://can0", f"instance = {n}", f"c{n}") for n in (0, 1))
    assert [len(batteries) for batteries in parse(text).ports().values()] == [1, 1, 2]


def test_the_containers_example_holds():
    assert parse((ROOT / "deploy/container/fadewatch.toml").read_text()).batteries[0].broker


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (battery("http://x"), "http:// is unknown"),
        (battery("mqtt://u:hunter2@x"), "battery.broker"),
        (battery("mqtt://x:port"), "write mqtt://"),
        (battery("mqtt://", 'protocol = "vensu"'), "did you mean venus"),
        (battery("mqtt://", 'protocol = "topics"'), "must name voltage_v"),
        (battery("mqtt://", TOPICS + 'volts = "x"'), "has no 'volts'"),
        (battery("mqtt://", TOPICS + 'current_a = "x/+/y"'), "no wildcard"),
        (battery("mqtt://", TOPICS + 'current_a = "x/#"'), "no wildcard"),
        (battery("mqtt://", TOPICS + 'current_a = { topic = "x", scal = 2 }'), "mean 'scale'"),
        (battery("mqtt://", TOPICS + "current_a = 5"), "current_a: topic must be text"),
        (battery("mqtt://", 'protocol = "venus"\nbase_topic = "W/x"'), "N/<portal id>"),
        (battery("mqtt://", 'protocol = "batmon"\nbase_topic = "+"'), "no \\+ or #"),
        (battery("mqtt://", 'username = "u"'), "under \\[battery.broker\\]"),
        (battery("mqtt://x", 'broker = { ca_file = "c" }'), "mqtts://"),
        (battery("mqtt://", "baud = 9600"), "baud is for a serial port or CAN"),
        (battery("mqtt://") + battery("mqtt://", name="shed"), "its own base_topic"),
        (battery("/dev/ttyX", TOPICS), "topics is for MQTT"),
        (battery("can://can0", "baud = 500000"), "with ip link"),
        (battery("can://can0; reboot"), "write can://can0"),
        (battery("can://can0") + battery("can://can0", name="shed"), "its instance"),
        (battery("ble://nearby"), "the BMS's address"),
        (battery("rfc2217://x:1", "listen_only = true"), "needs a socket://"),
        (
            battery("/x", "listen_only = true\naddress = 1") + battery("/x", "address = 2", "b"),
            "same listen_only",
        ),
        pytest.param("".join(f"k{n}.a.a.a = 1\n" for n in range(20_000)), "50,000 dots", id="dots"),
        pytest.param(battery("/x", "baud = 0x" + "f" * 5000), "line 6: a number", id="number"),
        pytest.param("a." * 100_000 + "a = 1", "line 1: a dotted key is too long", id="key"),
        pytest.param("\n[" + '"a" . ' * 100_000 + "a]", "line 2: a dotted key", id="heading"),
        pytest.param("x = {" + "'a'." * 100_000 + "a = 1}", "a dotted key", id="inline"),
    ],
)
def test_a_fault_is_named(text, cause):
    with pytest.raises(UsageError, match=cause) as refused:
        parse(text)
    assert "hunter2" not in str(refused.value)
