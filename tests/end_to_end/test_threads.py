"""The daemon's threads, run in this process so that a test can break them."""

import socket
import threading
import time
from contextlib import closing, contextmanager
from queue import SimpleQueue

from edge.config.settings import load_config
from edge.daemon import supervisor
from edge.daemon.ingest import presence
from edge.daemon.ingest.inbox import Inbox
from edge.daemon.ingest.parameters import IngestParameters
from edge.daemon.ingest.session import BatterySession
from edge.daemon.systemd import Notifier
from edge.store.reader import read_store
from edge.store.store import Store
from firmware_bridge.protocols.line import encode_pack_id, encode_sample
from firmware_bridge.sample import NO_TIME, Sample
from tests.end_to_end.recording import CELL
from tests.end_to_end.rigs import Pty, Subscriber, wait_until, write_config


@contextmanager
def supervised(folder, broker, *batteries):
    """The daemon in this process, where a test can break its parts."""
    tables = [{"name": p.link.name, "port": p.link, "protocol": "line", **CELL} for p in batteries]
    config, stop = load_config(write_config(folder, broker.port, *tables)), SimpleQueue()
    with closing(Store(config.state_dir)) as store:
        run = supervisor.Supervisor(config, store, Notifier()).run
        thread = threading.Thread(target=run, args=(stop,))
        thread.start()
        try:
            yield
        finally:
            stop.put(0)
            thread.join()


READING = encode_sample(Sample(NO_TIME, 3.7, -1.0))


def test_the_watchdog_is_fed_only_while_the_work_goes_on(tmp_path, broker, monkeypatch, caplog):
    stuck, freed = threading.Event(), threading.Event()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    monkeypatch.setenv("WATCHDOG_USEC", "400000")
    monkeypatch.setattr(supervisor, "STALL_S", 3.0)
    monkeypatch.setattr(BatterySession, "feed", lambda *_: stuck.set() or freed.wait())
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, Pty(tmp_path / "a") as pty:
        systemd.bind("notify")

        def heard(timeout_s):
            systemd.settimeout(timeout_s)
            try:
                return systemd.recv(99)
            except TimeoutError:
                return None

        with supervised(tmp_path, broker, pty):
            wait_until(lambda: heard(60) == b"WATCHDOG=1")
            wait_until(lambda: pty.write(READING) and stuck.is_set())
            wait_until(lambda: heard(1) is None and "a: its thread is stuck" in caplog.text)
            assert heard(1) is None
            freed.set()
            assert heard(60) == b"WATCHDOG=1"


def test_a_bug_in_one_battery_leaves_the_other_running(tmp_path, broker, monkeypatch, caplog):
    feed = BatterySession.feed
    monkeypatch.setattr(
        BatterySession, "feed", lambda s, *a: feed(s, *a) if s.history.battery == "b" else 1 / 0
    )
    with (
        Pty(tmp_path / "a") as a,
        Pty(tmp_path / "b") as b,
        Subscriber(broker) as subscriber,
        supervised(tmp_path, broker, a, b),
    ):
        wait_until(lambda: a.write(READING) and "ZeroDivisionError" in caplog.text)
        wait_until(lambda: b.write(READING) and subscriber.last("b/telemetry"))
        monkeypatch.undo()
        wait_until(lambda: a.write(READING) and subscriber.last("a/telemetry"))


def test_reading_stops_well_within_5000_lines_of_what_is_uncommitted(tmp_path, broker, monkeypatch):
    freed, read = threading.Event(), []
    put = Inbox.put
    monkeypatch.setattr(BatterySession, "feed", lambda *_: freed.wait())
    monkeypatch.setattr(Inbox, "put", lambda i, new: read.extend(new.samples) or put(i, new))
    with Pty(tmp_path / "a") as pty, supervised(tmp_path, broker, pty):
        try:
            wait_until(lambda: pty.write(READING) and read)
            give_up_s = time.monotonic() + 3
            written = pty.write(READING * 20_000, give_up=lambda: time.monotonic() > give_up_s)
            assert len(read) < 5000
        finally:
            freed.set()
        wait_until(lambda: len(read) >= written // len(READING), "every line, with none dropped")


def test_a_pack_that_moves_to_another_port_takes_its_history(tmp_path, broker, monkeypatch, caplog):
    monkeypatch.setattr(presence, "INGEST", IngestParameters(quiet_s=0.5))
    named = encode_pack_id("P1") + READING * 3

    def histories():
        with read_store(tmp_path / "state") as records:
            return [(each.battery, each.pack_id) for each in records.histories()]

    with Pty(tmp_path / "a") as a, Pty(tmp_path / "b") as b, supervised(tmp_path, broker, a, b):
        wait_until(lambda: a.write(named) and histories())
        wait_until(lambda: b.write(named) and "moved here from a" in caplog.text)
    assert histories() == [("b", "P1")]
