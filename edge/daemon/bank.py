"""A bank in the daemon. Its packs' threads feed it, and the main thread commits and publishes."""

import logging
import threading
import time

import msgspec

from edge.config.bank import BankConfig
from edge.config.settings import Config
from edge.daemon.ingest.parameters import INGEST
from edge.daemon.telemetry import TelemetryFeed
from edge.event_log import describe_fault, log_message
from edge.mqtt.publisher import Publisher
from edge.pipeline.bank.monitor import BankMonitor, join_packs
from edge.pipeline.messages import Entry, Origin
from edge.store.banks import latest_healths
from edge.store.schema import DamageError
from edge.store.store import Checkpoint, Store
from firmware_bridge.sample import Sample
from models.finding import BANK_ALARM_KINDS, AlarmKind

log = logging.getLogger(__name__)


class BankSession:
    """It has a history of its own in the store, so its messages take the same way as a pack's."""

    def __init__(
        self, bank: BankConfig, config: Config, store: Store, publisher: Publisher
    ) -> None:
        self.name, self.packs = bank.name, bank.batteries
        self._store = store
        self._publisher = publisher
        self._history = store.attached(bank.name) or store.new_history(bank.name)
        origin = Origin(gateway=config.gateway, battery=bank.name, history_id=self._history.id)
        packs = config.packs_of(bank)
        self._saved = store.state_bytes("bank", self._history.id)
        self._saved_s = time.monotonic()
        self._monitor = BankMonitor(packs, origin, self._saved)
        self._telemetry = TelemetryFeed(
            bank.name, join_packs(packs.values()), config.mqtt.telemetry_interval_s
        )
        self._lock = threading.Lock()
        self._healths = latest_healths(store, self.packs)
        self._has_news = False
        self._online: set[str] = set()
        self._latest: dict[str, tuple[Sample, float]] = {}
        """Each pack's last sample and its clock's offset, since the bank's last reading."""
        publisher.retain_status(self.name, online=False)

    def note_samples(self, pack: str, samples: list[Sample], offset_s: float) -> None:
        with self._lock:
            self._monitor.add_samples(pack, samples, offset_s)
            self._latest[pack] = samples[-1], offset_s

    def note_state(self, pack: str, online: bool, alarms: frozenset[AlarmKind]) -> None:
        with self._lock:
            self._monitor.set_alarms(pack, alarms)
            (self._online.add if online else self._online.discard)(pack)

    def note_messages(self) -> None:
        """A pack has committed some."""
        self._has_news = True

    def step(self, stopping: bool = False) -> None:
        """A fault here must not stop the packs."""
        try:
            self._step(stopping)
        except DamageError:
            raise
        except Exception as error:
            log.error("%s: the bank is not updated after %s", self.name, describe_fault(error))

    def _step(self, stopping: bool) -> None:
        if self._has_news:
            self._has_news = False
            self._healths = latest_healths(self._store, self.packs)
        with self._lock:
            messages = self._monitor.update(self._healths, time.time())
            due = time.monotonic() - self._saved_s >= INGEST.checkpoint_s
            state = self._monitor.save() if messages or due or stopping else self._saved
            shares, online = self._monitor.shares(self._healths), bool(self._online)
            self._note_reading()
        if state and state != self._saved:
            checkpoint = Checkpoint(
                history=self._history,
                states={("bank", self._history.id): state},
                entries=[Entry(message) for message in messages],
            )
            self._store.commit(checkpoint)
            self._saved, self._saved_s = state, time.monotonic()
            self._publisher.wake()
        for message in messages:
            log_message(message)
        publisher = self._publisher
        publisher.retain_status(self.name, online and not stopping)
        publisher.retain_alarms(self.name, BANK_ALARM_KINDS, self._monitor.active_alarms)
        publisher.retain(publisher.topics.of(self.name, "packs"), msgspec.json.encode(shares))
        self._telemetry.send_if_due(publisher)

    def _note_reading(self) -> None:
        """Only when every pack has a new one, since a sum with a pack left out would be wrong."""
        self._latest = {pack: each for pack, each in self._latest.items() if pack in self._online}
        if len(self._latest) < len(self.packs):
            return
        samples = [sample for sample, _ in self._latest.values()]
        reading = Sample(
            max(sample.time_s + offset_s for sample, offset_s in self._latest.values()),
            sorted(sample.voltage_v for sample in samples)[len(samples) // 2],
            round(sum(sample.current_a for sample in samples), 6),
        )
        self._telemetry.note([reading], 0.0)
        self._latest = {}
