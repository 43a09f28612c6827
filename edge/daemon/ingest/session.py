"""Keeps one battery's record: its timeline, the attached pack's monitor, and their commits.

It has no thread, port or broker of its own. A checkpoint is committed when there is a new message,
when an episode waits for its analysis, when the pack changes, and every few minutes otherwise.
"""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from edge.config.battery import BatteryConfig
from edge.daemon.ingest.packs import PackRegistry
from edge.daemon.ingest.parameters import INGEST
from edge.daemon.ingest.presence import ReplyInterval
from edge.daemon.ingest.recent_lines import RecentLines
from edge.daemon.ingest.timeline import (
    ClockChanged,
    Moment,
    PackChanged,
    Position,
    TimedSamples,
    Timeline,
)
from edge.event_log import log_message
from edge.pipeline.analysis_queue import AnalysisError
from edge.pipeline.jobs import Analyse
from edge.pipeline.messages import Entry, Health, Origin
from edge.pipeline.monitor import Monitor
from edge.store.records import History, StateKind
from edge.store.schema import DamageError
from edge.store.store import Checkpoint, Store
from firmware_bridge.sample import Sample
from models.observation import ForecastInput

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class SessionServices:
    gateway: str
    store: Store
    packs: PackRegistry
    analyse: Analyse
    on_samples: Callable[[list[Sample], float], None] = lambda _samples, _offset_s: None
    on_messages: Callable[[], None] = lambda: None
    """Called once they are committed."""
    wait: Callable[[], None] = lambda: None
    """Passes a little time while another battery holds the pack."""


class SavedBattery(Struct):
    position: Position = field(default_factory=Position)
    reply_interval: ReplyInterval = field(default_factory=ReplyInterval, name="pace")


class Span(Struct, frozen=True):
    """Where a history begins, which `import` must know."""

    first_s: float
    """The Unix time of its first sample."""
    offset_s: float
    """That less the monitor's time for the same sample."""
    undated_logs: list[str] = []
    """Digests of imported logs that have no dates to be known by."""


class BatterySession:
    history: History
    monitor: Monitor
    _analysis_saved: bytes | None
    _strays_before: int
    _span: Span | None

    def __init__(self, config: BatteryConfig, services: SessionServices) -> None:
        self._config = config
        self._services = services
        store = self._store = services.store
        self._saved = store.state("battery", config.name, SavedBattery) or SavedBattery()
        self.reply_interval = self._saved.reply_interval
        recent = RecentLines(lambda: store.lines(config.name))
        self.timeline = Timeline(self._saved.position, recent, config.pack_id)
        self._entries: list[Entry] = []
        self._unsaved_lines = 0
        self._unsaved_since_s: float | None = None
        self._notes_logged = 0
        self._open(store.attached(config.name) or store.new_history(config.name))
        if config.pack_id:
            self._attach(config.pack_id)

    def feed(self, samples: list[Sample], now: Moment) -> None:
        for event in self.timeline.feed(samples, now):
            match event:
                case TimedSamples():
                    self._monitor_samples(event)
                case ClockChanged():
                    name = self._config.name
                    log.info("%s: the clock has restarted or been set, which is a gap", name)
                    if event.restarted:
                        self.monitor.mark_gap()
                case PackChanged():
                    has_returned = self._attach(event.pack_id)
                    if has_returned and not event.dated:
                        self.monitor.mark_gap()
        if self._unsaved_lines and self._unsaved_since_s is None:
            self._unsaved_since_s = now.monotonic_s
        self.commit_if_due(now)

    def release(self) -> None:
        """The pack has gone. What comes next starts a new history, unless its pack is known."""
        self.history = replace(self.history, standing="away")
        self.save()
        self._open(self._store.new_history(self._config.name))

    def set_lost(self, lost: bool, wall_s: float, silent_s: float, limit_s: float) -> None:
        if lost != ("telemetry_lost" in self.monitor.active_alarms):
            self._entries += self.monitor.set_telemetry_lost(lost, wall_s, silent_s, limit_s)
            self.commit()

    def reopen(self, config: BatteryConfig) -> None:
        """Go on under settings that name another model."""
        self.commit()
        self._config = config
        self._open(self.history)

    def restate(self, health: Health) -> None:
        self._entries += self.monitor.restate(health)
        self.save()

    def retry_waiting(self) -> None:
        """Try again the episodes that the worker failed to analyse."""
        waiting = self.monitor.waiting
        self._entries += self.monitor.feed([])
        if self.monitor.waiting < waiting:
            self.save()

    def commit_if_due(self, now: Moment) -> None:
        since_s = self._unsaved_since_s
        if (
            self._entries
            or self._unsaved_lines >= INGEST.checkpoint_lines
            or self.monitor.waiting > self._waiting_saved
            or (since_s is not None and now.monotonic_s - since_s >= INGEST.checkpoint_s)
        ):
            self.save()

    def commit(self) -> None:
        if self._entries or self._unsaved_lines:
            self.save()

    def save(self) -> None:
        saved, owner = self.monitor.save(), self.history.id
        strays = Counter(stray_time=self._strays_before + self.timeline.rejected["stray_time"])
        rejected = dict(Counter(self.monitor.rejected) + strays)
        states: dict[tuple[StateKind, str], bytes] = {
            ("live", owner): saved.live,
            ("rejected", owner): msgspec.msgpack.encode(rejected),
            ("battery", self._config.name): msgspec.msgpack.encode(self._saved),
        }
        if self._span:
            states["span", owner] = msgspec.msgpack.encode(self._span)
        if saved.analysis is not self._analysis_saved:
            states["analysis", owner] = saved.analysis
        line_count, lines = self.timeline.recent.take_unsaved()
        checkpoint = Checkpoint(
            history=self.history,
            states=states,
            entries=self._entries,
            line_count=line_count,
            lines=lines,
            lines_kept=INGEST.repeat_lines,
        )
        self._store.commit(checkpoint)
        self._analysis_saved, self._waiting_saved = saved.analysis, self.monitor.waiting
        self._entries, self._unsaved_lines, self._unsaved_since_s = [], 0, None
        for note in self.monitor.notes[self._notes_logged :]:
            log.warning("%s: %s", self._config.name, note)
        self._notes_logged = len(self.monitor.notes)
        for entry in checkpoint.entries:
            log_message(entry.message)
        if checkpoint.entries:
            self._services.on_messages()

    def _monitor_samples(self, timed: TimedSamples) -> None:
        self.monitor.clock_offset_s = timed.offset_s
        self._span = self._span or Span(timed.samples[0].time_s + timed.offset_s, timed.offset_s)
        self._services.on_samples(timed.samples, timed.offset_s)
        self._entries += self.monitor.feed(timed.samples)
        self._unsaved_lines += len(timed.samples)

    def _attach(self, pack_id: str) -> bool:
        """Change over to this pack's monitor, and return whether it has an earlier history."""
        name = self._config.name
        if pack_id == self.history.pack_id:
            return False
        if self.history.pack_id is None:
            self.commit()
        else:
            self.release()
        if known := self._services.packs.claim(name, pack_id, self._services.wait):
            log.info("%s: pack %s is back, and its history resumes", name, pack_id)
            self._open(known)
        else:
            # Samples that came before the pack gave its name are taken to be its own.
            log.info("%s: pack %s is attached, for the first time", name, pack_id)
            self.history = replace(self.history, pack_id=pack_id)
            self.monitor.origin = self._origin()
            self.save()
        return known is not None

    def _open(self, history: History) -> None:
        saved = self._store.saved_monitor(history)
        self.history = history
        self._span = self._store.state("span", history.id, Span)
        self.monitor = Monitor(
            self._config.monitor_settings(),
            self._origin(),
            self._services.analyse,
            saved,
            self._forecast_inputs,
            self._report_failure,
        )
        self.monitor.clock_offset_s = self.timeline.position.offset_s
        self._analysis_saved = saved.analysis if saved else None
        self._waiting_saved = self.monitor.waiting
        self._strays_before = self._store.rejected(history).get("stray_time", 0)
        self._strays_before -= self.timeline.rejected["stray_time"]
        self._notes_logged = 0
        self.timeline.position.pack_id = history.pack_id

    def _origin(self) -> Origin:
        return Origin(
            gateway=self._services.gateway,
            battery=self._config.name,
            pack_id=self.history.pack_id,
            history_id=self.history.id,
        )

    def _forecast_inputs(self) -> list[ForecastInput]:
        unsaved = [entry.forecast_input for entry in self._entries if entry.forecast_input]
        return self._store.forecast_inputs(self.history) + unsaved

    def _report_failure(self, error: Exception) -> None:
        name = self._config.name
        if isinstance(error, DamageError):
            raise error
        if isinstance(error, AnalysisError):
            cause = "; ".join(line.strip() for line in str(error).splitlines()[-4:])
            log.error("%s: a step of the analysis failed, which is a bug: %s", name, cause)
        else:
            log.error("%s: a cycle is kept, and waits for its analysis: %s", name, error)
