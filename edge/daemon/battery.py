"""A battery's thread: feeds its keeper, and publishes its status, alarm flags and telemetry."""

import logging
import time
from collections import Counter
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from edge.config.settings import BatteryConfig, Config
from edge.daemon.ingest.inbox import Arrival, Inbox
from edge.daemon.ingest.packs import Packs
from edge.daemon.ingest.presence import Presence
from edge.daemon.ingest.session import BatterySession, Services
from edge.daemon.ingest.timeline import Moment
from edge.daemon.logs import describe_fault
from edge.daemon.task import Task
from edge.daemon.telemetry import TelemetryFeed
from edge.daemon.worker.client import WorkerLink
from edge.mqtt.publisher import Publisher
from edge.mqtt.topics import OFFLINE, ONLINE
from edge.store.schema import DamageError
from edge.store.store import Store
from firmware_bridge.sample import Sample
from firmware_bridge.serial.device import AUTO
from firmware_bridge.serial.recorder import CleanLogRecorder
from models.finding import ALARM_KINDS, AlarmKind

log = logging.getLogger(__name__)

_ROUND_S = 1.5
"""Longer than the usual poll, so that a reading is all that wakes the thread."""
_AFTER_FAULT_S = 5.0
_FIRST_RETRY_S = 10.0
_LONGEST_RETRY_S = 900.0


class BatteryTask(Task):
    def __init__(
        self,
        battery: BatteryConfig,
        config: Config,
        store: Store,
        packs: Packs,
        worker: WorkerLink,
        publisher: Publisher,
    ) -> None:
        super().__init__(battery.name)
        self.inbox = Inbox()
        self.faults = 0
        self._battery = battery
        self._publisher = publisher
        self._services = Services(
            gateway=config.gateway,
            store=store,
            packs=packs,
            analyse=partial(worker.analyse, still_waiting=self._beat),
            on_samples=self._on_samples,
            on_messages=publisher.wake,
            wait=self._wait_for_pack,
        )
        self._telemetry = TelemetryFeed(
            battery.name, battery.monitor_settings().battery, config.mqtt.telemetry_interval_s
        )
        self._recorder = _recorder(battery, config.recordings)
        self._keeper: BatterySession | None = None
        self._shown: tuple[bool, frozenset[AlarmKind]] | None = None
        self._retry_at_s, self._retry_after_s = 0.0, _FIRST_RETRY_S
        self._retain("status", OFFLINE)

    @property
    def rejected(self) -> Counter[str]:
        """Samples and cycles left out, by reason. Any thread may ask."""
        keeper = self._keeper
        if keeper is None:
            return Counter()
        return Counter(keeper.monitor.rejected) + keeper.timeline.rejected.copy()

    @property
    def waiting_cycles(self) -> int:
        keeper = self._keeper
        return keeper.monitor.waiting if keeper else 0

    def stop(self) -> None:
        """Stop the ports first: what they have read is still worked through."""
        super().stop()
        self.inbox.wake()

    def _work(self) -> None:
        while not self._stopping.is_set():
            try:
                self._keep(BatterySession(self._battery, self._services))
            except DamageError:
                raise
            except Exception as error:
                self.faults += 1
                log.error(
                    "%s: back to its last checkpoint after %s", self.name, describe_fault(error)
                )
                self._sit_out()
        self._retain("status", OFFLINE)
        if self._recorder:
            self._recorder.close()

    def _keep(self, keeper: BatterySession) -> None:
        self._keeper = keeper
        searching = self._battery.protocol == AUTO
        presence = Presence(keeper.pace, self._battery.lost_after_s, time.monotonic(), searching)
        while not (self._stopping.is_set() and self.inbox.is_empty()):
            self._beat()
            now = Moment.now()
            # Readings that have waited behind a slow analysis are no silence.
            if self.inbox.is_empty():
                self._mind_the_silence(keeper, presence, now)
                self._show(keeper, presence, now)
            self._retry_if_due(keeper, now)
            self.inbox.serve(partial(self._receive, keeper, presence), _ROUND_S)
        keeper.commit()
        self._show(keeper, presence, Moment.now())

    def _receive(self, keeper: BatterySession, presence: Presence, arrival: Arrival) -> None:
        samples, arrived = arrival
        if not samples:
            presence.note_link_down()
            self._show(keeper, presence, arrived)
            return
        end_of_silence = arrived.wall_s, presence.silence_s(arrived.monotonic_s), presence.limit_s
        presence.note_readings(len(samples), arrived.monotonic_s)
        keeper.set_lost(False, *end_of_silence)
        self._show(keeper, presence, arrived)
        keeper.feed(samples, arrived)
        # A pack that returns may have left with this alarm on.
        keeper.set_lost(False, *end_of_silence)
        self._show(keeper, presence, arrived)
        self._services.packs.note_heard(keeper.history, arrived.monotonic_s)

    def _mind_the_silence(self, keeper: BatterySession, presence: Presence, now: Moment) -> None:
        if self._services.packs.is_wanted(keeper.history) and presence.is_quiet(now.monotonic_s):
            keeper.release()
        if presence.is_lost(now.monotonic_s):
            keeper.set_lost(True, now.wall_s, presence.silence_s(now.monotonic_s), presence.limit_s)
        keeper.commit_if_due(now)

    def _retry_if_due(self, keeper: BatterySession, now: Moment) -> None:
        if not keeper.monitor.waiting:
            self._retry_after_s = _FIRST_RETRY_S
            self._retry_at_s = now.monotonic_s + _FIRST_RETRY_S
        elif now.monotonic_s >= self._retry_at_s:
            keeper.retry_waiting()
            self._retry_after_s = min(2 * self._retry_after_s, _LONGEST_RETRY_S)
            self._retry_at_s = time.monotonic() + self._retry_after_s

    def _show(self, keeper: BatterySession, presence: Presence, now: Moment) -> None:
        online, active = presence.is_online(now.monotonic_s), keeper.monitor.active_alarms
        if (online, active) != self._shown:
            self._shown = online, active
            self._retain("status", ONLINE if online else OFFLINE)
            self._retain("alarms", msgspec.json.encode({k: k in active for k in ALARM_KINDS}))
        self._send_telemetry()

    def _on_samples(self, samples: list[Sample], offset_s: float) -> None:
        self._telemetry.note(samples, offset_s)
        # Now, since the monitor may go on to wait for the worker.
        self._send_telemetry()
        if self._recorder:
            self._recorder.write([replace(each, time_s=each.time_s + offset_s) for each in samples])

    def _send_telemetry(self) -> None:
        if self._publisher.is_connected and (payload := self._telemetry.due(time.monotonic())):
            self._publisher.send(self._publisher.topics.of(self.name, "telemetry"), payload)

    def _retain(self, leaf: str, payload: bytes) -> None:
        self._publisher.retain(self._publisher.topics.of(self.name, leaf), payload)

    def _wait_for_pack(self) -> None:
        self._beat()
        if self._stopping.wait(0.1):
            raise InterruptedError("the daemon stopped while another battery held the pack")

    def _sit_out(self) -> None:
        """Throw readings away for a while, so that batteries on the same port go on."""
        self._shown = None
        self._retain("status", OFFLINE)
        until_s = time.monotonic() + _AFTER_FAULT_S
        while time.monotonic() < until_s and not self._stopping.is_set():
            self._beat()
            self.inbox.serve(lambda _arrival: None, _ROUND_S)


def _recorder(battery: BatteryConfig, folder: Path) -> CleanLogRecorder | None:
    if not battery.record_mb:
        return None
    return CleanLogRecorder(folder / f"{battery.name}.csv", battery.record_mb * 1e6)
