"""Samples in, messages out, with no port, socket, disk or clock of its own."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from operator import itemgetter

import msgspec
from msgspec import Struct, field

from edge.pipeline.alarms import BmsFaultAlarm
from edge.pipeline.analysis_queue import AnalysisQueue, saved_stress
from edge.pipeline.health import health_message
from edge.pipeline.jobs import Analyse, ClosedEpisode, Join, Result, Snapshot
from edge.pipeline.messages import Entry, Health, Origin
from edge.pipeline.sequencer import MessageSequencer
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.sample import BmsReport, Sample
from models.capacity.report import CapacityReport
from models.cycles.episode import Episode
from models.cycles.tracker import Tracker
from models.diagnostics.cell_balance import CellBalanceEstimator
from models.diagnostics.sensor_fault import SensorFaultDetector
from models.diagnostics.weak_cell import WeakCellDetector
from models.finding import AlarmKind, Finding
from models.forecast.interface import Prognosis
from models.observation import ForecastInput
from models.stress import StressTotals


class SavedMonitor(Struct, frozen=True):
    live: bytes
    """Small, and changed by every sample."""
    analysis: bytes
    """Large, and the same object until an episode changes it."""


class _Live(Struct):
    tracker: bytes | None = None
    sensors: bytes | None = None
    cells: bytes | None = None
    balance: bytes | None = None
    sequencer: MessageSequencer = field(default_factory=MessageSequencer, name="announcer")
    faults: BmsFaultAlarm = field(default_factory=BmsFaultAlarm)
    bms: BmsReport = field(default_factory=BmsReport)
    cycle: float = 0.0
    model_name: str | None = None
    """Of the last `health` message; None before the first."""
    dropped: dict[str, int] = {}
    changes_made: int = 0
    """How many of the settings' dated changes the samples have passed."""


def _raise(error: Exception) -> None:
    raise error


class Monitor:
    """One pack's monitor. It gives the same messages however the samples are split into blocks.

    `history` gives the pack's past, when a changed setting or model calls for a new forecast.
    `on_failure` is told of each failed analysis; if it returns, an episode that could not be
    analysed waits for the next one, or for `feed([])`.
    """

    def __init__(
        self,
        settings: MonitorSettings,
        origin: Origin,
        analyse: Analyse,
        saved: SavedMonitor | None = None,
        history: Callable[[], Iterable[ForecastInput]] = tuple,
        on_failure: Callable[[Exception], None] = _raise,
    ) -> None:
        self.origin = origin
        self.clock_offset_s = 0.0
        """Added to the samples' times to give the messages' times."""
        self.notes: list[str] = []
        self._settings = settings
        self._unreturned: list[ForecastInput] = []
        """Of the call in progress, so `history` cannot have them yet."""
        self._live = msgspec.msgpack.decode(saved.live, type=_Live) if saved else _Live()
        self._analyses = AnalysisQueue(
            settings,
            analyse,
            saved.analysis if saved else None,
            lambda: [*history(), *self._unreturned],
            on_failure,
            self._count_dropped,
        )
        self._start_sample_path()

    @property
    def active_alarms(self) -> frozenset[AlarmKind]:
        return frozenset(self._live.sequencer.active)

    @property
    def rejected(self) -> dict[str, int]:
        """How many samples and episodes were left out, by reason."""
        return dict(Counter(self._tracker.rejected) + Counter(self._live.dropped))

    @property
    def waiting(self) -> int:
        return len(self._analyses)

    @property
    def stress(self) -> StressTotals:
        return saved_stress(self._analyses.save())

    @property
    def _sensor_fault(self) -> bool:
        return "sensor_fault" in self._live.sequencer.active

    def feed(self, samples: Sequence[Sample]) -> list[Entry]:
        self._unreturned = []
        if not samples:
            return self._analyse_waiting()
        if not self._settings.changes:
            return self._follow(samples)
        entries = []
        for count, stretch in groupby(samples, self._changes_before):
            if count != self._live.changes_made:
                self.save()
                self._live.changes_made = count
                self._start_sample_path()
            entries += self._follow(list(stretch))
        return entries

    def mark_gap(self) -> None:
        """Say that the next sample does not follow on from the last."""
        for part in (self._tracker, self._sensors, self._cells, self._balance):
            part.mark_gap()

    def finish(self) -> list[Entry]:
        """The end of a log closes an open discharge."""
        self._unreturned = []
        return [entry for episode in self._tracker.close() for entry in self._queue(episode)]

    def end_alarms(self, time_s: float, text: str) -> list[Entry]:
        return self._alarms(
            [Finding(kind, False, text) for kind in sorted(self.active_alarms)], time_s
        )

    def follow(self, earlier: "Monitor", join: Join) -> None:
        """Count on from a finished monitor of an earlier stretch of the same pack's life."""
        self._live.cycle += earlier._live.cycle
        self._analyses.follow(earlier._analyses, self._present_settings, join)

    def set_telemetry_lost(
        self, lost: bool, time_s: float, silent_s: float, limit_s: float
    ) -> list[Entry]:
        """Only the caller has a clock: `time_s` goes into the message as it is."""
        text = (
            f"No usable reading for {silent_s:.0f} s. Check the cable, the adapter and the BMS."
            if lost
            else "Readings are arriving again."
        )
        return self._alarms([Finding("telemetry_lost", lost, text, silent_s, limit_s, "s")], time_s)

    def restate(self, health: Health) -> list[Entry]:
        """A message that was worked out elsewhere, and tells the forecast nothing."""
        return [
            Entry(self._live.sequencer.sign(msgspec.structs.replace(health, id=""), self.origin))
        ]

    def save(self) -> SavedMonitor:
        self._live.tracker = self._tracker.save()
        self._live.sensors = self._sensors.save()
        self._live.cells = self._cells.save()
        self._live.balance = self._balance.save()
        return SavedMonitor(msgspec.msgpack.encode(self._live), self._analyses.save())

    @property
    def _present_settings(self) -> MonitorSettings:
        return self._settings.after(self._live.changes_made)

    def _changes_before(self, sample: Sample) -> int:
        return self._settings.changes_by(sample.time_s + self.clock_offset_s)

    def _start_sample_path(self) -> None:
        """From the state that was last saved, with the rating that is now in force."""
        battery = self._present_settings.battery
        self._tracker = Tracker(battery, self._live.tracker)
        self._sensors = SensorFaultDetector(battery, self._live.sensors)
        self._cells = WeakCellDetector(battery, self._live.cells)
        self._balance = CellBalanceEstimator(battery, self._live.balance)

    def _follow(self, samples: Sequence[Sample]) -> list[Entry]:
        entries, start = [], 0
        for place, episode in self._tracker.feed(samples):
            entries += self._watch(samples[start : place + 1])
            entries += self._queue(episode)
            start = place + 1
        return entries + self._watch(samples[start:])

    def _watch(self, samples: Sequence[Sample]) -> list[Entry]:
        """The alarms that need no analysis."""
        entries, start = [], 0
        for place, finding in self._sensors.feed(samples) if samples else ():
            entries += self._watch_pack(samples[start : place + 1])
            time_s, start = samples[place].time_s + self.clock_offset_s, place + 1
            alarms = self._alarms([finding], time_s)
            entries += alarms + (self._withdraw_health(time_s) if alarms and finding.active else [])
        return entries + self._watch_pack(samples[start:])

    def _watch_pack(self, samples: Sequence[Sample]) -> list[Entry]:
        """The cells and the BMS's flags, over a stretch in which `sensor_fault` does not change."""
        found = []
        if not self._sensor_fault:
            found = self._cells.feed(samples)
            self._balance.feed(samples)
        for place, sample in enumerate(samples):
            if sample.bms is not None:
                self._live.bms = sample.bms
                found += [(place, fault) for fault in self._live.faults.update(sample.bms.faults)]
        return [
            entry
            for place, finding in sorted(found, key=itemgetter(0))
            for entry in self._alarms([finding], samples[place].time_s + self.clock_offset_s)
        ]

    def _withdraw_health(self, time_s: float) -> list[Entry]:
        """The retained `health` message must not go on giving a verdict from faulty readings."""
        live = self._live
        self._cells = WeakCellDetector(self._present_settings.battery)
        self._balance = CellBalanceEstimator(self._present_settings.battery)
        if live.model_name is None:
            return []
        health = health_message(
            self._present_settings,
            live.model_name,
            CapacityReport(cycle=live.cycle),
            ForecastInput(None, live.cycle, None),
            Prognosis(status="learning"),
            Snapshot(time_s=time_s, bms=live.bms, sensor_fault=True),
        )
        return [Entry(live.sequencer.sign(health, self.origin))]

    def _queue(self, episode: Episode) -> list[Entry]:
        self._analyses.add(
            ClosedEpisode(
                episode=episode,
                time_s=episode.time_s + self.clock_offset_s,
                bms=self._live.bms,
                cell_spread_v=self._cells.spread_v,
                cells=self._balance.diagnosis(),
                sensor_fault=self._sensor_fault,
            )
        )
        return self._analyse_waiting()

    def _analyse_waiting(self) -> list[Entry]:
        return [entry for done in self._analyses.results() for entry in self._accept(*done)]

    def _accept(self, item: ClosedEpisode, result: Result) -> list[Entry]:
        self.notes += [note for note in result.notes if note not in self.notes]
        entries = []
        if result.forecast_input is not None:
            self._unreturned.append(result.forecast_input)
        if result.health is not None:
            self._live.cycle, self._live.model_name = result.health.cycle, result.health.model
            entries.append(
                Entry(self._live.sequencer.sign(result.health, self.origin), result.forecast_input)
            )
        return entries + self._alarms(result.findings, item.time_s)

    def _alarms(self, findings: Iterable[Finding], time_s: float) -> list[Entry]:
        alarms = self._live.sequencer.alarms(findings, self.origin, time_s, self._live.cycle)
        return [Entry(alarm) for alarm in alarms]

    def _count_dropped(self, reason: str) -> None:
        self._live.dropped[reason] = self._live.dropped.get(reason, 0) + 1
