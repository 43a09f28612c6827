"""Real parts for the fleet's tests: a PostgreSQL server, and a collector's process."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import psycopg
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.end_to_end.rigs import PATIENCE_S, free_port, wait_until
from tests.support import FADEWATCH, environment


def publish_all(broker, pairs, retain=False):
    """Topics and payloads, at QoS 1, without waiting for each before the next."""
    client = Client(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages = 0
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    for sent in [client.publish(*pair, 1, retain) for pair in pairs]:
        sent.wait_for_publish(PATIENCE_S)
    client.disconnect()
    client.loop_stop()


class Postgres:
    """A server of its own on a free loopback port."""

    def __init__(self):
        programs = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        initdb = shutil.which("initdb") or (programs and programs[-1])
        assert initdb, "these tests need PostgreSQL: install it, or use tests/run.sh"
        self._programs = Path(initdb).resolve().parent
        # It will not run as root, and its user cannot enter pytest's folders.
        self._user = "nobody" if os.getuid() == 0 else None
        self.folder = Path(tempfile.mkdtemp(prefix="fadewatch-postgres-"))
        shutil.chown(self.folder, self._user or os.getuid())
        self.port = free_port()
        self._run("initdb", "-U", "fleet", "-A", "trust", "-E", "UTF8", "--no-sync", "--no-locale")
        self.start()

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k ''"
        self._run("pg_ctl", "start", "-t", str(int(PATIENCE_S)), "-l", "log", "-o", options)

    def stop(self, mode="fast"):
        """`immediate` is a crash: the next start must replay the log."""
        self._run("pg_ctl", "stop", "-m", mode)

    def new_database(self):
        name, server = f"fleet_{os.urandom(4).hex()}", f"postgresql://fleet@127.0.0.1:{self.port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def close(self):
        if (self.folder / "data/postmaster.pid").exists():
            self.stop("immediate")
        shutil.rmtree(self.folder)

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", "data", *arguments]
        subprocess.run(
            command, cwd=self.folder, user=self._user, stdout=subprocess.DEVNULL, check=True
        )


class CollectorProcess:
    def __init__(self, folder, broker, database, *flags):
        self._log = Path(folder) / f"collector-{time.monotonic_ns()}.log"
        where = ["--host", "127.0.0.1", "--port", str(broker.port), "--database", str(database)]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*FADEWATCH, "collect", *where, *flags], env=environment(), stdout=log, stderr=log
            )

    def __enter__(self):
        return self

    def __exit__(self, *_error):
        self.kill()

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, text="collecting into"):
        wait_until(lambda: text in self.log or self.process.poll() is not None, text)
        assert text in self.log, self.log
        return self

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(PATIENCE_S) == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()
        assert "Traceback" not in self.log, self.log
