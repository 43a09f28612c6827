"""Real parts for end-to-end tests: Mosquitto, a subscriber, a pty and the daemon's process."""

import contextlib
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import time
import tty
from dataclasses import dataclass
from pathlib import Path

import paho.mqtt.client as mqtt

from tests.support import FADEWATCH, environment

PATIENCE_S = float(os.environ.get("FADEWATCH_TEST_PATIENCE_S", 180))


def wait_until(condition, what="the condition", timeout_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def children(pid):
    """The ids of a process's children, whichever of its threads started them."""
    found = set()
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                found.add(int(stat.parent.name))
    return found


class _Rig:
    def __enter__(self):
        return self

    def __exit__(self, *_error):
        self.close()


class Broker(_Rig):
    """Mosquitto on a free loopback port. Sessions and retained messages outlast a restart."""

    def __init__(self, folder, settings="allow_anonymous true", queue=0):
        """`queue` is the most that it keeps for a subscriber: 0 for no limit, None for its own."""
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.settings = settings
        self._limit = "" if queue is None else f"max_queued_messages {queue}"
        self.port = free_port()
        self.process = None
        self.start()

    def start(self):
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "these tests need Mosquitto: install it, or use tests/run.sh"
        config = self.folder / "mosquitto.conf"
        config.write_text(
            # Started by root, it would otherwise become a user who cannot read the folder.
            f"user root\npersistence true\npersistence_location {self.folder}/\n"
            f"{self._limit}\nlistener {self.port} 127.0.0.1\n{self.settings}\n"
        )
        log = self.folder / "mosquitto.log"
        with log.open("wb") as output:
            self.process = subprocess.Popen([program, "-c", config], stderr=output, stdout=output)
        wait_until(lambda: " running" in log.read_text() or self.process.poll(), "the broker")
        assert self.process.poll() is None, log.read_text()

    def retained(self):
        """What a subscriber that comes late is given, by topic."""
        with Subscriber(self) as late:
            late.client.publish("end", b".", qos=1)
            wait_until(lambda: late.last("end"))
            return {each.topic: each.payload for each in late.received if each.retained}

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def stop(self):
        self.thaw()
        self.process.terminate()
        self.process.wait()

    close = stop


@dataclass(frozen=True)
class Received:
    topic: str
    payload: bytes
    retained: bool
    qos: int


class Subscriber(_Rig):
    """Keeps all that it receives. Its session is lasting, so a broker restart loses nothing."""

    def __init__(self, broker, topic="#", prepare=lambda _client: None):
        self.received = []
        self.subscriptions = 0
        self.client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, f"test-{os.urandom(6).hex()}", clean_session=False
        )
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = self._count_subscription
        self.client.on_message = lambda _client, _data, m: self.received.append(
            Received(m.topic, m.payload, bool(m.retain), m.qos)
        )
        self.client.reconnect_delay_set(0.1, 0.5)
        prepare(self.client)
        self.client.connect("127.0.0.1", broker.port)
        self.client.loop_start()
        wait_until(lambda: self.subscriptions, "the subscription")

    def _count_subscription(self, *_details):
        self.subscriptions += 1

    def payloads(self, ending):
        """What came on the topics that end so, such as "house/status"."""
        return [m.payload for m in list(self.received) if f"/{m.topic}".endswith(f"/{ending}")]

    def last(self, ending):
        return (self.payloads(ending) or [None])[-1]

    def json(self, ending):
        return [json.loads(payload) for payload in self.payloads(ending) if payload]

    def messages(self, battery=None):
        """The health and alarm messages in order, each once. No id may have two contents."""
        by_id = {}
        for m in list(self.received):
            if m.payload and m.topic.endswith(("/health", "/alarm")):
                message = json.loads(m.payload)
                assert by_id.setdefault(message["id"], message) == message
        return [m for m in by_id.values() if battery in (None, m["battery"])]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Pty(_Rig):
    """The device's end of a serial port, whose other end is at `link`."""

    def __init__(self, link):
        self.link = Path(link)
        self.fd, self._far_fd = os.openpty()
        tty.setraw(self._far_fd)
        os.set_blocking(self.fd, False)
        self.far_name = os.ttyname(self._far_fd)
        self.link.unlink(missing_ok=True)
        self.link.symlink_to(self.far_name)

    def write(self, data, give_up=lambda: False):
        """Write as fast as the reader takes it. Returns the count of bytes written."""
        rest = memoryview(data)
        deadline = time.monotonic() + PATIENCE_S
        while rest and not give_up():
            assert time.monotonic() < deadline, "nothing reads the port"
            if select.select([], [self.fd], [], 0.01)[1]:
                rest = rest[os.write(self.fd, rest[:4096]) :]
                deadline = time.monotonic() + PATIENCE_S
        return len(data) - len(rest)

    def close(self):
        self.link.unlink(missing_ok=True)
        os.close(self.fd)
        os.close(self._far_fd)


@contextlib.contextmanager
def simulator(*args):
    """`fadewatch simulate`, which SIGTERM must end cleanly."""
    with subprocess.Popen([*FADEWATCH, "simulate", *map(str, args)], env=environment()) as process:
        try:
            yield
        finally:
            process.terminate()
    assert process.returncode == 0


def write_config(folder, port, *batteries, gateway="shed", **mqtt_settings):
    """A settings file with its state in `folder`/state. Each battery is a dict of settings."""

    def lines(table):
        return "".join(
            f"{key} = {json.dumps(value, default=str)}\n" for key, value in table.items()
        )

    path = Path(folder) / "fadewatch.toml"
    path.write_text(
        lines({"gateway": gateway, "state_dir": "state"})
        + f"[mqtt]\n{lines({'host': '127.0.0.1', 'port': port, **mqtt_settings})}"
        + "".join(f"[[battery]]\n{lines(battery)}" for battery in batteries)
    )
    return path


class Daemon(_Rig):
    """`fadewatch run` in a process group of its own, with its worker."""

    def __init__(self, config, command=FADEWATCH, **variables):
        self.log_path = Path(config).with_name(f"daemon-{time.monotonic_ns()}.log")
        with self.log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, "run", "--config", config],
                env=environment(**variables),
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    @property
    def log(self):
        return self.log_path.read_text()

    def wait_until(self, condition, what="the condition"):
        """Like the plain `wait_until`, but fails at once if the daemon ends, showing its log."""

        def met():
            assert self.process.poll() is None, "the daemon ended"
            return condition()

        try:
            return wait_until(met, what)
        except AssertionError as error:
            raise AssertionError(f"{error}; its log:\n{self.log}") from None

    def wait_for_log(self, text):
        self.wait_until(lambda: text in self.log, f"{text!r} in the log")

    def wait_for_port(self, link):
        """Opening a port discards what waits in it, so a device that speaks first must wait."""
        self.wait_for_log(f"opened {link}")

    def stop(self):
        """SIGTERM, which must end it cleanly."""
        self.process.terminate()
        assert self.process.wait(PATIENCE_S) == 0, self.log
        assert "Traceback" not in self.log, self.log

    def kill(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    close = kill
