"""Makes a `BatteryReport` from the store, a collected fleet, logs or a capacity table."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import msgspec

from edge.config.settings import Config
from edge.pipeline.age import restated, service_start_s
from edge.pipeline.assessment import assess
from edge.pipeline.jobs import MonitorSettings
from edge.pipeline.messages import Health, Message
from edge.pipeline.monitor import saved_stress
from edge.store.reader import read_store
from edge.store.records import History, Records
from edge.views.report.battery_report import BatteryReport
from edge.views.report.treatment import Treatment
from edge.views.wording import DAY_S
from firmware_bridge.logs.formats.capacity_table import CapacityTable
from firmware_bridge.logs.options import LogOptions, Progress, ignore
from models.bundle import load_model
from models.cycles.stress import StressTotals
from models.errors import ModelError
from models.incremental_capacity import CurveRecorder
from models.observation import ForecastInput

_STORE = "the gateway's record"
_FLEET = "the fleet's database"
_RERATED = "The rating has been changed since this forecast. The next message brings a new one."

_model = cache(load_model)


def from_store(config: Config) -> dict[str, list[BatteryReport]]:
    """For each battery, the pack that is attached and those that may return."""
    settings = {battery.name: battery.monitor_settings() for battery in config.batteries}
    packs: dict[str, list[BatteryReport]] = {}
    with read_store(config.state_dir) as records:
        for history in records.histories():
            if history.standing != "reset":
                report = _stored(records, history, settings.get(history.battery))
                packs.setdefault(history.battery, []).append(report)
    for name in settings:
        packs.setdefault(
            name, [replace(BatteryReport.of(name, _STORE, ()), settings=settings[name])]
        )
    return packs


def from_database(database: str, wanted: Sequence[str], progress: Progress) -> list[BatteryReport]:
    """Each battery's present pack. Advice and the warranty need its gateway's settings."""
    from edge.fleet.reader import read_fleet

    reports = []
    with read_fleet(database) as fleet:
        names = fleet.batteries(wanted)
        for done, name in enumerate(names, 1):
            reports.append(BatteryReport.of(str(name), _FLEET, fleet.present_history(name)))
            progress(done / len(names))
    return reports


def from_table(
    name: str, source: str, table: CapacityTable, notes: Sequence[str], settings: MonitorSettings
) -> BatteryReport:
    # Imported here, so that `report --help` needs no numba.
    from edge.pipeline.offline import ReplayRecord, forecast_table

    record = ReplayRecord()
    messages = forecast_table(name, table, settings, _model(settings.model), record)
    return _assessed(
        BatteryReport.of(name, source, messages, None, notes), settings, record.history
    )


def from_logs(
    name: str,
    paths: Sequence[Path],
    settings: MonitorSettings,
    options: LogOptions,
    progress: Progress = ignore,
) -> BatteryReport:
    from edge.pipeline.offline import ReplayRecord, replay_logs

    left_out: Counter[str] = Counter()
    notes: list[str] = []
    curves = CurveRecorder(settings.battery)
    record = ReplayRecord(on_samples=curves.feed)
    messages = replay_logs(
        paths, settings, options, left_out, warn=notes.append, progress=progress, record=record
    )
    source = paths[0].name if len(paths) == 1 else f"{len(paths)} logs"
    report = BatteryReport.of(name, source, messages, left_out, notes)
    report = replace(_with_stress(report, record.stress), curves=curves.finish())
    return _assessed(report, settings, record.history)


def _stored(records: Records, history: History, settings: MonitorSettings | None) -> BatteryReport:
    name, messages = history.battery, records.messages(history)
    if history.standing == "away":
        # The settings, with their dates and terms, are now another pack's.
        name, settings = f"{name} (pack {history.pack_id or 'with no id'}, not attached)", None
    if settings and settings.changes:
        messages = list(_rerated(messages, settings))
    report = BatteryReport.of(name, _STORE, messages, records.rejected(history))
    analysis = records.state_bytes("analysis", history.id)
    report = _with_stress(report, saved_stress(analysis) if analysis else None)
    return _assessed(report, settings, records.forecast_inputs(history)) if settings else report


def _rerated(messages: Iterable[Message], settings: MonitorSettings) -> Iterator[Message]:
    """A change is often recorded late, after messages have gone out with the old rating."""
    for message in messages:
        battery = settings.as_of(message.time).battery
        if not isinstance(message, Health) or message.rated_ah == battery.rated_ah:
            yield message
            continue
        stale = [key for key in Health.__struct_fields__ if key.startswith(("rul_", "eol_date"))]
        capacity_ah = message.capacity_ah
        yield msgspec.structs.replace(
            message,
            rated_ah=battery.rated_ah,
            eol_ah=battery.eol_ah,
            soh_pct=None if capacity_ah is None else 100 * capacity_ah / battery.rated_ah,
            status="learning",
            reason=_RERATED,
            reason_code="rating_changed",
            **dict.fromkeys(stale),
        )


def _with_stress(report: BatteryReport, totals: StressTotals | None) -> BatteryReport:
    if totals is None or not totals.discharged_kwh:
        return report
    return replace(report, treatment=Treatment.from_totals(totals))


def _assessed(
    report: BatteryReport, settings: MonitorSettings, history: Sequence[ForecastInput]
) -> BatteryReport:
    """With advice and the warranty, by today's settings, which may be newer than the messages."""
    report, health = replace(report, settings=settings), report.latest
    if health is None:
        return report
    settings, outlook = settings.as_of(health.time), None
    if history and history[-1].time_s is not None and health.time is not None:
        offset_s = health.time - history[-1].time_s
        first_s = (history[0].time_s or 0.0) - (history[0].age_days or 0.0) * DAY_S
        start_s = service_start_s(settings.battery, first_s, offset_s)
        history = restated(history, settings, start_s, offset_s)
        health = msgspec.structs.replace(health, age_days=history[-1].age_days)
    if history and report.is_trusted and (settings.warranty or health.advice):
        from edge.pipeline.forecast_stage import outlook_after

        try:
            outlook = outlook_after(history, settings, _model(settings.model))
        except ModelError as error:
            report = replace(
                report, notes=[*report.notes, f"No advice or warranty chance: {error}"]
            )
    advice, warranty = assess(settings, health, outlook, trusted=report.is_trusted)
    return replace(report, advice=advice, warranty=warranty)
