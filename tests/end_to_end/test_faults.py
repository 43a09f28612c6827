"""A broker, worker, model or disk that fails loses no message, and stops no other battery."""

import os
import resource
import shutil
import signal
import threading
from contextlib import closing
from pathlib import Path

import pytest

from edge.config.settings import load_config
from edge.daemon.worker import client as worker_link
from edge.daemon.worker.client import WorkerLink
from edge.daemon.worker.parameters import WorkerParameters
from edge.pipeline.messages import Origin
from edge.pipeline.monitor import Monitor
from edge.store.reader import read_store
from models.bundle import SHIPPED
from tests.end_to_end.recording import cell_samples, expect_replay, healths
from tests.end_to_end.rigs import Daemon, Pty, children, wait_until, write_config


def stored(folder):
    with read_store(folder / "state") as records:
        return [message for each in records.histories() for message in records.messages(each)]


def test_a_frozen_broker_stalls_neither_reading_nor_stopping(
    cell, tmp_path, broker, subscriber, pty
):
    config = write_config(tmp_path, broker.port, cell.battery(pty.link), keepalive_s=3600)
    with Daemon(config) as daemon:
        daemon.wait_for_port(pty.link)
        daemon.wait_until(lambda: subscriber.last("cell/alarms"))
        broker.freeze()
        pty.write(cell.wire())
        daemon.wait_until(lambda: len(stored(tmp_path)) == len(cell.messages))
        daemon.stop()
    # What the frozen broker had in its socket dies with it, unacknowledged.
    broker.process.kill()
    broker.process.wait()
    broker.start()
    wait_until(lambda: subscriber.subscriptions == 2)
    with Daemon(config) as daemon:
        expect_replay(daemon, subscriber, cell)

        newest = subscriber.last("cell/health")
        broker.process.kill()
        broker.process.wait()
        subscriber.received.clear()
        broker.start()
        daemon.wait_until(lambda: subscriber.last("cell/health") == newest, "health retained anew")
        daemon.wait_until(lambda: any(d["reconnections"] for d in subscriber.json("diagnostics")))


def test_a_worker_that_is_killed_loses_no_cycle(cell, tmp_path, broker, subscriber, pty):
    with Daemon(write_config(tmp_path, broker.port, cell.battery(pty.link))) as daemon:
        daemon.wait_for_port(pty.link)
        feeder = threading.Thread(target=pty.write, args=(cell.wire(),))
        feeder.start()
        for _ in range(4):  # More often than one job is tried, so that a cycle has to wait.
            (worker,) = daemon.wait_until(lambda: children(daemon.process.pid))
            os.kill(worker, signal.SIGKILL)
            daemon.wait_until(lambda worker=worker: worker not in children(daemon.process.pid))
        feeder.join()
        expect_replay(daemon, subscriber, cell)
        assert "waits for its analysis" in daemon.log


def test_a_hung_worker_is_replaced_and_an_idle_one_ended(cell, tmp_path, monkeypatch):
    settings = load_config(write_config(tmp_path, 1, cell.battery("tty"))).batteries[0]
    samples, others = cell_samples(4), children(os.getpid())
    with closing(WorkerLink()) as link:
        monitor = Monitor(
            settings.monitor_settings(), Origin(gateway="g", battery="b"), link.analyse
        )
        entries = monitor.feed(samples[: len(samples) // 2])
        (worker,) = children(os.getpid()) - others
        os.kill(worker, signal.SIGSTOP)
        monkeypatch.setattr(worker_link, "WORKER", WorkerParameters(silence_s=3.0))
        entries += monitor.feed(samples[len(samples) // 2 :])
        expected = [message["capacity_ah"] for message in healths(cell.messages)[:4]]
        assert [entry.message.capacity_ah for entry in entries] == expected
        assert link.failures >= 1
        assert not Path(f"/proc/{worker}").exists()

        monkeypatch.setattr(worker_link, "WORKER", WorkerParameters(idle_s=3600))
        link.end_if_idle()
        assert children(os.getpid()) - others
        monkeypatch.setattr(worker_link, "WORKER", WorkerParameters(idle_s=0))
        link.end_if_idle()
        assert children(os.getpid()) == others


def test_a_damaged_model_or_absent_port_stops_no_other_battery_and_loses_no_cycle(
    cell, tmp_path, broker, subscriber, pty
):
    model = shutil.copytree(SHIPPED / "generic", tmp_path / "generic")
    (model / "model.json").write_text("{")
    with Pty(tmp_path / "other") as other:
        batteries = (
            cell.battery(other.link, "damaged", model=model),
            cell.battery(tmp_path / "absent", "absent"),
            cell.battery(pty.link),
        )
        with Daemon(write_config(tmp_path, broker.port, *batteries)) as daemon:
            for port in (other, pty):
                daemon.wait_for_port(port.link)
                port.write(cell.wire())
            expect_replay(daemon, subscriber, cell, "cell")
            assert "damaged: " in daemon.log
            assert not subscriber.messages("damaged")
            shutil.copy(SHIPPED / "generic" / "model.json", model)
            expect_replay(daemon, subscriber, cell, "damaged")


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_on_a_full_disk_messages_go_on_and_saving_resumes(cell, tmp_path, broker, subscriber, pty):
    def limit_files_to(size):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with Daemon(write_config(tmp_path, broker.port, cell.battery(pty.link))) as daemon:
        daemon.wait_for_port(pty.link)
        pty.write(cell.wire(0, 1000))
        daemon.wait_until(subscriber.messages)
        limit_files_to(20_000)
        pty.write(cell.wire(1000))
        expect_replay(daemon, subscriber, cell)
        daemon.wait_until(lambda: subscriber.json("diagnostics")[-1]["store_error"])
        assert len(stored(tmp_path)) < len(cell.messages)
        limit_files_to(resource.RLIM_INFINITY)
        daemon.wait_for_log("has resumed")
    assert [each.id for each in stored(tmp_path)] == [each["id"] for each in subscriber.messages()]
