"""The main thread: starts the others, does the chores, feeds the watchdog, and stops in order."""

import contextlib
import ctypes
import logging
import time
from collections.abc import Sequence
from queue import Empty, SimpleQueue

from edge import __version__
from edge.config.settings import Config
from edge.daemon.bank import BankSession
from edge.daemon.battery import BatteryTask
from edge.daemon.diagnostics import diagnostics
from edge.daemon.ingest.packs import PackRegistry
from edge.daemon.ingest.port import PortTask
from edge.daemon.systemd import Notifier
from edge.daemon.worker.client import WorkerLink
from edge.event_log import describe_fault
from edge.mqtt.publisher import Publisher
from edge.store.backups import BackupSchedule
from edge.store.schema import DamageError
from edge.store.store import Store
from edge.task import Task

log = logging.getLogger(__name__)

STALL_S = 90.0
"""Longer than any one wait of a healthy thread."""

_CHORES_EVERY_S = 5.0
_OPENING_S = 3.0
_LAST_CYCLE_S = 3.0


class Supervisor:
    def __init__(self, config: Config, store: Store, notifier: Notifier) -> None:
        self._config = config
        self._store = store
        self._notifier = notifier
        self._backups = BackupSchedule(store, len(config.batteries), time.monotonic())
        self._worker = WorkerLink()
        self._publisher = Publisher(config, store)
        packs = PackRegistry(store, {battery.name for battery in config.batteries})
        self._banks = [BankSession(bank, config, store, self._publisher) for bank in config.banks]
        bank_of = {pack: bank for bank in self._banks for pack in bank.packs}
        self._batteries = [
            BatteryTask(
                battery,
                config,
                store,
                packs,
                self._worker,
                self._publisher,
                bank_of.get(battery.name),
            )
            for battery in config.batteries
        ]
        inboxes = {battery.name: battery.inbox for battery in self._batteries}
        self._ports = [
            PortTask(batteries, inboxes, store, config.recordings)
            for batteries in config.ports().values()
        ]
        self._tasks: list[Task] = [self._publisher, *self._batteries, *self._ports]
        self._deployment = None
        if config.model_key:
            from edge.daemon.deployment.task import DeploymentTask  # Resident only if it is used.

            self._deployment = DeploymentTask(config, store, self._worker, self._batteries)
            self._publisher.listen(self._publisher.topics.model, self._deployment.receive)
            self._tasks.append(self._deployment)

    def run(self, stop_requests: SimpleQueue[int]) -> bool:
        """Work until asked to stop, and return whether that is how it ended."""
        names = ", ".join(battery.name for battery in self._batteries)
        log.info("fadewatch %s on %s watches %s", __version__, self._config.gateway, names)
        try:
            self._start()
            self._watch(stop_requests)
        except Exception as error:
            if isinstance(error, DamageError):
                log.error("the store is damaged (%s): the next start goes on from a backup", error)
            else:
                log.error("stopping after %s", describe_fault(error))
            return False
        finally:
            self._notifier.send("STOPPING=1")
            self._stop()
        self._store.database.resume_saving()
        self._backups.back_up_if_changed()
        log.info("stopped")
        return True

    def _start(self) -> None:
        _share_one_heap()
        for task in (*self._batteries, *self._ports):
            task.start()
        # Opening a port discards what waits in it, so `online` must not invite lines before that.
        deadline_s = time.monotonic() + _OPENING_S
        for port in self._ports:
            port.tried.wait(max(deadline_s - time.monotonic(), 0))
        self._publish_diagnostics()
        self._publisher.start()
        if self._deployment:
            self._deployment.start()
        self._notifier.send("READY=1")

    def _watch(self, stop_requests: SimpleQueue[int]) -> None:
        chores_s = time.monotonic()
        while True:
            with contextlib.suppress(Empty):
                stop_requests.get(timeout=min(1.0, self._notifier.feed_every_s))
                return
            for task in self._tasks:
                if task.failure:
                    raise task.failure
            self._feed_watchdog()
            self._worker.end_if_idle()
            for bank in self._banks:
                bank.step()
            if time.monotonic() - chores_s >= _CHORES_EVERY_S:
                self._store.database.resume_saving()
                self._backups.back_up_if_due(time.monotonic())
                self._publish_diagnostics()
                chores_s = time.monotonic()

    def _feed_watchdog(self) -> None:
        """The publisher does not count: no restart mends a broker or a name server."""
        slowest = max((*self._batteries, *self._ports), key=Task.stalled_s)
        if slowest.stalled_s() < STALL_S:
            self._notifier.feed_watchdog()
        else:
            log.error("%s: its thread is stuck, so the watchdog is not fed", slowest.name)

    def _publish_diagnostics(self) -> None:
        payload = diagnostics(
            self._ports,
            self._batteries,
            self._store,
            self._publisher,
            self._worker.failures,
            self._deployment,
        )
        self._publisher.retain(self._publisher.topics.diagnostics, payload)

    def _stop(self) -> None:
        """From the ports outward, so that all that was read is committed, and sent if it can be."""
        if self._deployment:
            self._deployment.stop()
        _stop_all(self._ports, 2.0)
        _stop_all(self._batteries, _LAST_CYCLE_S)
        # A cycle whose analysis is cut short here is saved, and analysed after the next start.
        self._worker.close()
        _stop_all(self._batteries, 30.0)
        for bank in self._banks:
            with contextlib.suppress(DamageError):
                bank.step(stopping=True)
        _stop_all([self._publisher], 2.5 if self._publisher.is_connected else 0.2)


def _share_one_heap() -> None:
    """glibc would give each thread a heap of its own, which keeps most of a megabyte."""
    m_arena_max = -8
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).mallopt(m_arena_max, 1)


def _stop_all(tasks: Sequence[Task], patience_s: float) -> None:
    for task in tasks:
        task.stop()
    deadline_s = time.monotonic() + patience_s
    for task in tasks:
        task.join(deadline_s)
