"""A battery's thread: feeds its session, and publishes its status, alarm flags and telemetry."""

import logging
import threading
import time
from collections import Counter
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from edge.config.battery import BatteryConfig
from edge.config.settings import Config
from edge.daemon.bank import BankSession
from edge.daemon.deployment.record import restatement_of
from edge.daemon.ingest.inbox import Arrival, Inbox
from edge.daemon.ingest.packs import PackRegistry
from edge.daemon.ingest.parameters import INGEST
from edge.daemon.ingest.presence import Presence
from edge.daemon.ingest.session import BatterySession, SessionServices
from edge.daemon.ingest.timeline import Moment
from edge.daemon.telemetry import TelemetryFeed
from edge.daemon.worker.client import WorkerError, WorkerLink
from edge.event_log import describe_fault
from edge.mqtt.publisher import Publisher
from edge.store.schema import DamageError
from edge.store.store import Store
from edge.task import Task
from firmware_bridge.device import AUTO
from firmware_bridge.recorder import CleanLogRecorder
from firmware_bridge.sample import Sample
from models.finding import ALARM_KINDS, AlarmKind

log = logging.getLogger(__name__)


class BatteryTask(Task):
    def __init__(
        self,
        battery: BatteryConfig,
        config: Config,
        store: Store,
        packs: PackRegistry,
        worker: WorkerLink,
        publisher: Publisher,
        bank: BankSession | None = None,
    ) -> None:
        super().__init__(battery.name)
        self.inbox = Inbox()
        self.faults = 0
        self.config = battery
        self._publisher = publisher
        self._bank = bank
        self._worker = worker
        self._model_changed = threading.Event()
        self._services = SessionServices(
            gateway=config.gateway,
            store=store,
            packs=packs,
            analyse=partial(worker.analyse, still_waiting=self._beat),
            on_samples=self._on_samples,
            on_messages=self._on_messages,
            wait=self._wait_for_pack,
        )
        self._telemetry = TelemetryFeed(
            battery.name, battery.monitor_settings().battery, config.mqtt.telemetry_interval_s
        )
        self._recorder = _recorder(battery, config.recordings)
        self._session: BatterySession | None = None
        self._published: tuple[bool, frozenset[AlarmKind]] | None = None
        self._retry_at_s, self._retry_after_s = 0.0, INGEST.first_retry_s
        self._publisher.retain_status(self.name, online=False)

    @property
    def rejected(self) -> Counter[str]:
        """Samples and cycles left out, by reason. Any thread may ask."""
        session = self._session
        if session is None:
            return Counter()
        return Counter(session.monitor.rejected) + session.timeline.rejected.copy()

    @property
    def waiting_cycles(self) -> int:
        session = self._session
        return session.monitor.waiting if session else 0

    def change_model(self, folder: str) -> None:
        """Any thread may call it. A running battery restates its forecast."""
        self.config = replace(self.config, model=folder)
        if self._thread.is_alive():
            self._model_changed.set()

    def stop(self) -> None:
        """Stop the ports first: what they have read is still worked through."""
        super().stop()
        self.inbox.wake()

    def _work(self) -> None:
        while not self._stopping.is_set():
            try:
                self._serve(BatterySession(self.config, self._services))
            except DamageError:
                raise
            except Exception as error:
                self.faults += 1
                log.error(
                    "%s: back to its last checkpoint after %s", self.name, describe_fault(error)
                )
                self._discard_for_a_while()
        self._publisher.retain_status(self.name, online=False)
        if self._recorder:
            self._recorder.close()

    def _serve(self, session: BatterySession) -> None:
        self._session = session
        searching = self.config.protocol == AUTO and not self.config.topics
        presence = Presence(
            session.reply_interval, self.config.lost_after_s, time.monotonic(), searching
        )
        while not (self._stopping.is_set() and self.inbox.is_empty()):
            self._beat()
            now = Moment.now()
            # Readings that have waited behind a slow analysis are no silence.
            if self.inbox.is_empty():
                self._check_silence(session, presence, now)
                self._publish_state(session, presence, now)
            self._retry_if_due(session, now)
            if self._model_changed.is_set():
                self._take_new_model(session)
            self.inbox.serve(partial(self._receive, session, presence), INGEST.round_s)
        session.commit()
        self._publish_state(session, presence, Moment.now())

    def _receive(self, session: BatterySession, presence: Presence, arrival: Arrival) -> None:
        samples, arrived, after_gap = arrival
        if not samples:
            presence.note_link_down()
            self._publish_state(session, presence, arrived)
            return
        end_of_silence = arrived.wall_s, presence.silence_s(arrived.monotonic_s), presence.limit_s
        presence.note_readings(len(samples), arrived.monotonic_s)
        session.set_lost(False, *end_of_silence)
        self._publish_state(session, presence, arrived)
        if after_gap:
            session.monitor.mark_gap()
        session.feed(samples, arrived)
        # A pack that returns may have left with this alarm on.
        session.set_lost(False, *end_of_silence)
        self._publish_state(session, presence, arrived)
        self._services.packs.note_heard(session.history, arrived.monotonic_s)

    def _check_silence(self, session: BatterySession, presence: Presence, now: Moment) -> None:
        if self._services.packs.is_wanted(session.history) and presence.is_quiet(now.monotonic_s):
            session.release()
        if presence.is_lost(now.monotonic_s):
            session.set_lost(
                True, now.wall_s, presence.silence_s(now.monotonic_s), presence.limit_s
            )
        session.commit_if_due(now)

    def _take_new_model(self, session: BatterySession) -> None:
        self._model_changed.clear()
        session.reopen(self.config)
        job = restatement_of(self.config, self._services.store)
        try:
            if job.latest and (health := self._worker.analyse(job, self._beat).health):
                session.restate(health)
        except WorkerError as error:
            log.warning("%s: the new model's forecast waits for a cycle: %s", self.name, error)

    def _retry_if_due(self, session: BatterySession, now: Moment) -> None:
        if not session.monitor.waiting:
            self._retry_after_s = INGEST.first_retry_s
            self._retry_at_s = now.monotonic_s + INGEST.first_retry_s
        elif now.monotonic_s >= self._retry_at_s:
            session.retry_waiting()
            self._retry_after_s = min(2 * self._retry_after_s, INGEST.longest_retry_s)
            self._retry_at_s = time.monotonic() + self._retry_after_s

    def _publish_state(self, session: BatterySession, presence: Presence, now: Moment) -> None:
        online, active = presence.is_online(now.monotonic_s), session.monitor.active_alarms
        if (online, active) != self._published:
            self._published = online, active
            self._publisher.retain_status(self.name, online)
            self._publisher.retain_alarms(self.name, ALARM_KINDS, active)
            if self._bank:
                self._bank.note_state(self.name, online, active)
        self._telemetry.send_if_due(self._publisher)

    def _on_samples(self, samples: list[Sample], offset_s: float) -> None:
        self._telemetry.note(samples, offset_s)
        if self._bank:
            self._bank.note_samples(self.name, samples, offset_s)
        # Now, since the monitor may go on to wait for the worker.
        self._telemetry.send_if_due(self._publisher)
        if self._recorder:
            self._recorder.write([replace(each, time_s=each.time_s + offset_s) for each in samples])

    def _on_messages(self) -> None:
        self._publisher.wake()
        if self._bank:
            self._bank.note_messages()

    def _wait_for_pack(self) -> None:
        self._beat()
        if self._stopping.wait(0.1):
            raise InterruptedError("the daemon stopped while another battery held the pack")

    def _discard_for_a_while(self) -> None:
        """Throw readings away for a while, so that batteries on the same port go on."""
        self._published = None
        self._publisher.retain_status(self.name, online=False)
        if self._bank:
            self._bank.note_state(self.name, False, frozenset({"telemetry_lost"}))
        until_s = time.monotonic() + INGEST.after_fault_s
        while time.monotonic() < until_s and not self._stopping.is_set():
            self._beat()
            self.inbox.serve(lambda _arrival: None, INGEST.round_s)


def _recorder(battery: BatteryConfig, folder: Path) -> CleanLogRecorder | None:
    if not battery.record_mb:
        return None
    return CleanLogRecorder(folder / f"{battery.name}.csv", battery.record_mb * 1e6)
