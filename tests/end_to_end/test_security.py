"""TLS, logins and access rules, against Mosquitto set up from the shipped example."""

import re
import subprocess
from pathlib import Path

import pytest
from msgspec.structs import replace

from edge.config.mqtt import MqttConfig
from edge.errors import UsageError
from edge.fleet.subscription import Subscription
from edge.mqtt.connection import connect, new_client
from edge.mqtt.home_assistant import discovery_topic
from edge.mqtt.probe import probe_broker
from edge.mqtt.retained import publish_retained, read_retained
from tests.end_to_end.rigs import Broker, Daemon, Subscriber, wait_until, write_config
from tests.support import ROOT

PASSWORD = "correct horse é"
EXAMPLE = ROOT / "deploy" / "mosquitto"


@pytest.fixture(scope="module")
def etc(tmp_path_factory):
    """What the example expects in /etc/mosquitto."""
    folder = tmp_path_factory.mktemp("mosquitto")
    (folder / "certs").mkdir()

    def run(*command):
        subprocess.run(command, cwd=folder / "certs", check=True, capture_output=True)

    def certificate(name, *options):
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes")
        files = ("-keyout", f"{name}.key", "-out", f"{name}.crt")
        run("openssl", "req", "-x509", *key, *files, "-subj", f"/CN={name}", *options)

    signed = ("-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    certificate("ca")
    certificate("other-ca")
    certificate("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certificate("garage", *signed)
    (folder / "passwords").touch()
    for user in ("garage", "homeassistant", "collector", "deployer"):
        run("mosquitto_passwd", "-b", folder / "passwords", user, PASSWORD)
    (folder / "right").write_text(f"{PASSWORD}\n")
    (folder / "wrong").write_text("battery staple\n")
    (folder / "fadewatch.acl").write_text((EXAMPLE / "fadewatch.acl").read_text())
    return folder


def example(etc):
    """The rig's own listener, on loopback, takes the place of the example's."""
    text = (EXAMPLE / "fadewatch.conf").read_text()
    return text.replace("listener 8883", "").replace("/etc/mosquitto", str(etc))


@pytest.fixture
def broker(etc, tmp_path):
    with Broker(tmp_path / "broker", example(etc)) as running:
        yield running


@pytest.fixture
def mqtt(etc, broker):
    return MqttConfig(
        host="127.0.0.1",
        port=broker.port,
        tls=True,
        ca_file=f"{etc}/certs/ca.crt",
        username="garage",
        password_file=f"{etc}/right",
    )


@pytest.fixture
def home_assistant(etc, broker):
    def log_in(client):
        client.tls_set(f"{etc}/certs/ca.crt")
        client.username_pw_set("homeassistant", PASSWORD)

    with Subscriber(broker, prepare=log_in) as listening:
        yield listening


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ca_file": "{}/certs/other-ca.crt"}, "wrong CA"),
        ({"ca_file": None}, "wrong CA"),
        ({"host": "localhost"}, "wrong host name"),
        ({"password_file": "{}/wrong"}, "wrong username or password"),
        ({"username": None}, "wants a login"),
        ({"tls": False}, "tls = true"),
        ({"ca_file": "{}/right"}, "cannot use ca_file"),
        ({"cert_file": "{}/certs/garage.crt", "key_file": "{}/certs/ca.key"}, "another cert"),
    ],
)
def test_each_fault_is_named(etc, mqtt, change, cause):
    probe_broker(mqtt)
    with pytest.raises(UsageError, match=cause):
        probe_broker(replace(mqtt, **{k: v and v.format(etc) for k, v in change.items()}))


def test_a_password_may_be_a_systemd_credential(mqtt, tmp_path, monkeypatch):
    without_file = replace(mqtt, password_file=None)
    with pytest.raises(UsageError, match="password"):
        probe_broker(without_file)
    (tmp_path / "mqtt-password").write_text(PASSWORD)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    probe_broker(without_file)


def test_a_client_certificate(etc, tmp_path):
    settings = example(etc).replace("#require", "require").replace("#use_", "use_")
    with Broker(tmp_path, settings) as broker:
        mqtt = MqttConfig(
            host="127.0.0.1", port=broker.port, tls=True, ca_file=f"{etc}/certs/ca.crt"
        )
        with pytest.raises(UsageError, match="cert_file"):
            probe_broker(mqtt)
        garage = f"{etc}/certs/garage"
        probe_broker(replace(mqtt, cert_file=f"{garage}.crt", key_file=f"{garage}.key"))


def test_a_gateway_may_write_only_its_own_topics(mqtt, home_assistant):
    for gateway in ("shed", "garage"):
        client = new_client(mqtt)
        connect(client, mqtt)
        client.publish(f"fadewatch/{gateway}/status", "online")
        client.disconnect()
        client.loop_stop()
    wait_until(lambda: home_assistant.last("garage/status"))
    assert not home_assistant.last("shed/status")


def listening_sockets(pid):
    own = {str(path.readlink()) for path in Path(f"/proc/{pid}/fd").iterdir() if path.exists()}
    tables = (
        path for name in ("tcp", "tcp6") if (path := Path(f"/proc/{pid}/net/{name}")).exists()
    )
    rows = [line.split() for table in tables for line in table.read_text().splitlines()[1:]]
    return [row for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in own]


def test_a_refused_login_loses_nothing_and_no_password_is_logged(
    cell, etc, broker, home_assistant, pty, tmp_path
):
    password = tmp_path / "password"
    password.write_text("battery staple")
    login = {"username": "garage", "password_file": password, "ca_file": etc / "certs" / "ca.crt"}
    battery = cell.battery(pty.link, "house")
    with Daemon(write_config(tmp_path, broker.port, battery, gateway="garage", **login)) as daemon:
        daemon.wait_for_port(pty.link)
        daemon.wait_for_log("wrong username or password")
        pty.write(cell.wire(0, 1000))
        daemon.wait_for_log(": cycle 1.0")
        password.write_text(PASSWORD)
        assert daemon.wait_until(home_assistant.messages)[0]["cycle"] == 1
        assert home_assistant.last(discovery_topic("homeassistant", "garage", "house"))
        assert listening_sockets(broker.process.pid)
        assert not listening_sockets(daemon.process.pid)
        daemon.stop()
    assert "staple" not in daemon.log
    assert "horse" not in daemon.log


def test_access_rules_that_forbid_discovery_block_no_message(
    cell, etc, broker, home_assistant, pty, tmp_path
):
    login = {"username": "garage", "password_file": etc / "right", "ca_file": etc / "certs/ca.crt"}
    battery = cell.battery(pty.link, "unlisted")
    with Daemon(write_config(tmp_path, broker.port, battery, gateway="garage", **login)) as daemon:
        daemon.wait_for_port(pty.link)
        pty.write(cell.wire(0, 1000))
        assert daemon.wait_until(home_assistant.messages)[0]["cycle"] == 1


def test_the_example_lets_each_of_the_fleets_logins_do_its_own_job_only(mqtt):
    collector, deployer = (replace(mqtt, username=name) for name in ("collector", "deployer"))
    subscription = Subscription(collector, "group", 1, needs_mqtt5=True)
    subscription.subscribe_shared()
    wait_until(lambda: subscription.receive(0.1) or subscription.is_answered)
    publish_retained(mqtt, {"fadewatch/garage/house/health": b"news"})
    assert wait_until(lambda: subscription.receive(0.1))[0].payload == b"news"
    subscription.close()

    publish_retained(collector, {"fadewatch/fleet/resend": b"{}"})
    for topic in ("fadewatch/fleet/model", "fadewatch/fleet/model-archive"):
        publish_retained(deployer, {topic: b"signed"})
        assert read_retained(mqtt, topic, 100) == b"signed"
        for login in (mqtt, collector):
            with pytest.raises(UsageError, match="access rules"):
                publish_retained(login, {topic: b"other"})


def test_a_source_has_its_own_tls_and_login(etc, tmp_path):
    def log_in(client):
        client.tls_set(f"{etc}/certs/ca.crt")
        client.username_pw_set("garage", PASSWORD)

    def has_telemetry():
        publisher.client.publish("be/info", '{"battery_voltage": 3.3, "battery_current": 1}')
        return subscriber.json("house/telemetry")

    without_rules = re.sub(r"acl_file .*", "", example(etc))
    with (
        Broker(tmp_path / "source", without_rules) as source,
        Broker(tmp_path / "output") as output,
    ):
        port = f"mqtts://127.0.0.1:{source.port}"
        battery = {"name": "house", "port": port, "chemistry": "lfp", "rated_ah": 9}
        config = write_config(tmp_path, output.port, battery)
        login = (
            f'username = "garage"\npassword_file = "{etc}/right"\nca_file = "{etc}/certs/ca.crt"'
        )
        config.write_text(f"{config.read_text()}[battery.broker]\n{login}\n")
        with (
            Subscriber(source, prepare=log_in) as publisher,
            Subscriber(output) as subscriber,
            Daemon(config) as daemon,
        ):
            assert daemon.wait_until(has_telemetry)[0]["voltage_v"] == 3.3
