"""The thread that reads one port's `Source`. It does nothing slow, so arrival times are true."""

import logging
import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

from edge.config.battery import BatteryConfig
from edge.daemon.ingest.inbox import Arrival, Inbox
from edge.daemon.ingest.parameters import INGEST
from edge.daemon.ingest.sources import open_source
from edge.daemon.ingest.timeline import Moment
from edge.event_log import describe_fault
from edge.store.schema import DamageError
from edge.store.store import Store
from edge.task import Task
from firmware_bridge.errors import LinkError
from firmware_bridge.events import Detected, Event, LinkDown, LinkUp, Nameplates, Notice, Samples
from firmware_bridge.serial.capture import RawCapture
from firmware_bridge.source import STEP_S, Source

log = logging.getLogger(__name__)


class PortTask(Task):
    def __init__(
        self,
        batteries: Sequence[BatteryConfig],
        inboxes: Mapping[str, Inbox],
        store: Store,
        recordings: Path,
    ) -> None:
        super().__init__(batteries[0].source_name)
        self.openings = 0
        self.tried = threading.Event()
        """Set once the port has first been opened, or found absent."""
        self.rejected: Counter[str] = Counter()
        self._batteries = batteries
        self._inboxes = {battery.name: inboxes[battery.name] for battery in batteries}
        self._store = store
        self._capture_path = recordings / f"{batteries[0].name}.raw.txt"

    def _work(self) -> None:
        while not self._stopping.is_set():
            try:
                with closing(self._open()) as source:
                    self._read(source)
            except DamageError:
                raise
            except LinkError as error:  # An extra is missing, which only a restart can mend.
                self._handle(LinkDown(str(error)))
                while not self._stopping.wait(INGEST.after_fault_s):
                    self._beat()
            except Exception as error:
                self._handle(LinkDown(f"{self.name} is reopened after {describe_fault(error)}"))
                self._beat()
                self._stopping.wait(INGEST.after_fault_s)

    def _open(self) -> Source:
        capture_mb = max(battery.capture_mb for battery in self._batteries)
        source = open_source(
            self._batteries[0].port,
            [battery.device() for battery in self._batteries],
            broker=self._batteries[0].broker,
            remembered=self._store.state("port", self.name, Detected),
            nameplates=self._store.state("nameplates", self.name, Nameplates),
            capture=RawCapture(self._capture_path, capture_mb * 1e6) if capture_mb else None,
        )
        source.rejected.update(self.rejected)
        self.rejected = source.rejected
        return source

    def _read(self, source: Source) -> None:
        while not self._stopping.is_set():
            self._beat()
            inboxes = self._inboxes.values()
            if not source.can_wait or all(inbox.wait_for_room(STEP_S) for inbox in inboxes):
                for event in source.read():
                    self._handle(event)

    def _pass_on(self, event: Samples) -> None:
        inbox = self._inboxes[event.device]
        was_overflowing = inbox.is_overflowing
        if not inbox.offer(Arrival(event.samples, Moment.now())):
            self.rejected["overflow_samples"] += len(event.samples)
            self.rejected["overflow_gaps"] += not was_overflowing

    def _handle(self, event: Event) -> None:
        match event:
            case Samples():
                self._pass_on(event)
            case LinkUp():
                self.openings += 1
                self.tried.set()
                log.info("opened %s", self.name)
            case LinkDown():
                self.tried.set()
                log.warning("%s: %s", ", ".join(self._inboxes), event.reason)
                for inbox in self._inboxes.values():
                    inbox.put(Arrival([], Moment.now()))
            case Detected():
                log.info("%s: found %s", self.name, event)
                self._store.save_state("port", self.name, event)
            case Nameplates():
                self._store.save_state("nameplates", self.name, event)
            case Notice():
                log.warning("%s: %s", event.device or self.name, event.text)
