"""The monitor on files: recorded logs, or tables of cycle and capacity."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from msgspec import Struct

from edge.pipeline.forecast_stage import ForecastStage
from edge.pipeline.health import health_message
from edge.pipeline.jobs import Snapshot
from edge.pipeline.messages import Entry, Message, Origin
from edge.pipeline.monitor import Monitor
from edge.pipeline.sequencer import MessageSequencer
from edge.pipeline.settings import MonitorSettings
from edge.pipeline.tables import forecast_inputs
from firmware_bridge.logs.capacity.rows import CapacityRow, CapacityTable
from firmware_bridge.logs.options import LogOptions, Progress, Warn, ignore
from firmware_bridge.logs.reader import read_logs
from firmware_bridge.sample import Sample
from models.bundle import Model, load_model
from models.capacity.report import CapacityReport
from models.finding import Finding
from models.forecast.interface import Outlook, Prognosis
from models.observation import ForecastInput
from models.rating import rescaled
from models.stress import StressTotals

GATEWAY = "local"

# Forecasts and messages are made by turns, a block at a time, so each stays in the CPU's cache.
_BLOCK_ROWS = 64


@dataclass
class ReplayRecord:
    """What a replay knows beyond its messages. It is filled as they are read."""

    history: list[ForecastInput] = field(default_factory=list)
    entries: list[Entry] | None = None
    """Kept only if a list is given."""
    stress: StressTotals | None = None
    on_samples: Callable[[Sequence[Sample]], None] = lambda _: None

    def messages_of(self, entries: Iterable[Entry]) -> Iterator[Message]:
        for entry in entries:
            if entry.forecast_input is not None:
                self.history.append(entry.forecast_input)
            if self.entries is not None:
                self.entries.append(entry)
            yield entry.message


class _RowForecast(Struct, frozen=True):
    row: CapacityRow
    step: ForecastInput
    settings: MonitorSettings
    """Those in force at the row's time."""
    prognosis: Prognosis
    findings: list[Finding]
    outlook: Outlook | None


def battery_name(path: Path) -> str:
    """The file's stem, also when it is gzipped."""
    stem = Path(path.name.removesuffix(".gz")).stem
    # A name from another system's encoding must still fit in a message.
    return stem.encode(errors="replace").decode()


def replay_logs(
    paths: Sequence[Path],
    settings: MonitorSettings,
    options: LogOptions,
    left_out: Counter[str],
    *,
    warn: Warn = ignore,
    progress: Progress = ignore,
    record: ReplayRecord | None = None,
) -> Iterator[Message]:
    """One battery's messages. Rows and samples that were not used are counted in `left_out`."""
    from edge.pipeline.analysis import Analyst  # Tables need no TFLite network for capacity.

    load_model(settings.model)  # Refuse a damaged model before a long read, not during it.
    origin = Origin(gateway=GATEWAY, battery=battery_name(min(paths)))
    record = record or ReplayRecord()
    monitor = Monitor(settings, origin, Analyst().analyse, history=record.history.copy)
    for block in read_logs(paths, options, warn=warn, progress=progress, left_out=left_out):
        record.on_samples(block)
        yield from record.messages_of(monitor.feed(block))
    yield from record.messages_of(monitor.finish())
    record.stress = monitor.stress
    left_out.update(monitor.rejected)
    for note in monitor.notes:
        warn(note)


def forecast_table(
    name: str,
    table: CapacityTable,
    settings: MonitorSettings,
    model: Model,
    record: ReplayRecord | None = None,
) -> Iterator[Message]:
    """A `health` message for every row, from that row and earlier ones, and the alarms."""
    origin, sequencer = Origin(gateway=GATEWAY, battery=name), MessageSequencer()
    forecasts = _row_forecasts(table, settings, model, record.history if record else [])
    while block := list(islice(forecasts, _BLOCK_ROWS)):
        for each in block:
            row, step = each.row, each.step
            measured, snapshot = row.measurement, Snapshot(time_s=row.time_s)
            report = CapacityReport(
                cycle=row.cycle,
                capacity_ah=row.capacity_ah,
                capacity_sd_ah=row.capacity_sd_ah,
                capacity_source="counted" if measured else None,
                measured_ah=measured.capacity_ah if measured else None,
                observation=step.observation,
            )
            health = health_message(
                each.settings,
                model.name,
                report,
                step,
                each.prognosis,
                snapshot,
                outlook=each.outlook,
            )
            yield sequencer.sign(health, origin)
            yield from sequencer.alarms(each.findings, origin, row.time_s, health.cycle)


def _row_forecasts(
    table: CapacityTable, settings: MonitorSettings, model: Model, history: list[ForecastInput]
) -> Iterator[_RowForecast]:
    """`history` is filled as they are read."""
    present = settings.after(0)
    stage = ForecastStage(present, model)
    for row, step in zip(table.rows, forecast_inputs(table, settings.battery), strict=True):
        findings = []
        if settings.changes and settings.changes_by(row.time_s) > len(present.changes):
            present = settings.as_of(row.time_s)
            stage = ForecastStage(present, model)
            findings = stage.rebuild([rescaled(each, present.changes) for each in history])
        history.append(step)
        prognosis, new_findings = stage.update(step)
        # Only advice, which needs dates, and a warranty ask for it.
        outlook = None if row.time_s is None and settings.warranty is None else stage.outlook()
        yield _RowForecast(row, step, present, prognosis, findings + new_findings, outlook)
