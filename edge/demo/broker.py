"""A broker of the demo's own, on a free loopback port: Mosquitto if it is here, else amqtt."""

import asyncio
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from edge.errors import UsageError

HOST = "127.0.0.1"
_PATIENCE_S = 60.0


@contextmanager
def child(command: Sequence[str | Path], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """A process that is stopped on leaving the block. Its output goes to `log`."""
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_PATIENCE_S)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def last_words(log: Path) -> str:
    return log.read_text(errors="replace").strip().rpartition("\n")[2]


@contextmanager
def local_broker(folder: Path) -> Iterator[tuple[str, int]]:
    """The broker's name and port, once it listens."""
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        port = probe.getsockname()[1]
    name, command = _command(folder, port)
    log = folder / "broker.log"
    with child(command, log) as process:
        deadline = time.monotonic() + _PATIENCE_S
        while not _is_listening(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise UsageError(f"{name} did not start: {last_words(log)}")
            time.sleep(0.05)
        yield name, port


def _command(folder: Path, port: int) -> tuple[str, list[str | Path]]:
    # Debian keeps it in /usr/sbin, which is not on an ordinary user's path.
    mosquitto = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
    if mosquitto is None:
        if find_spec("amqtt") is None:
            raise UsageError('the demo needs a broker: install Mosquitto, or pip install ".[demo]"')
        return "amqtt", [sys.executable, "-P", "-m", __name__, str(port)]
    settings = folder / "mosquitto.conf"
    settings.write_text(f"listener {port} {HOST}\nallow_anonymous true\nmax_queued_messages 0\n")
    return "Mosquitto", [mosquitto, "-c", settings]


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


async def _serve_amqtt(port: int) -> None:
    from amqtt.broker import Broker

    settings = {
        "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await Broker(settings).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve_amqtt(int(sys.argv[1])))
