"""Makes a `BatteryReport` from the store, a collected fleet, logs or a capacity table."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from edge.config.bank import BankConfig
from edge.config.settings import Config
from edge.daemon.deployment.record import batteries_as_deployed
from edge.fleet.entries import forecast_inputs_of
from edge.pipeline.analysis_queue import saved_stress
from edge.pipeline.messages import Health, Message
from edge.pipeline.settings import MonitorSettings
from edge.store.banks import read_bank
from edge.store.reader import read_store
from edge.store.records import History, Records
from edge.views.report.battery_report import BatteryReport
from edge.views.report.page import MOST_IN_FULL
from edge.views.report.restatement import assessed, model_named, rerated_messages
from edge.views.report.treatment import Treatment
from firmware_bridge.logs.capacity.rows import CapacityTable
from firmware_bridge.logs.options import LogOptions, Progress, ignore
from models.errors import ModelError
from models.incremental_capacity import CurveRecorder
from models.stress import StressTotals

_STORE = "the gateway's record"
_FLEET = "the fleet's database"


def from_store(config: Config) -> dict[str, list[BatteryReport]]:
    """For each battery, the pack that is attached and those that may return; and each bank."""
    banks = {bank.name for bank in config.banks}
    packs: dict[str, list[BatteryReport]] = {}
    with read_store(config.state_dir) as records:
        batteries = batteries_as_deployed(config, records)
        settings = {battery.name: battery.monitor_settings() for battery in batteries}
        for history in records.histories():
            if history.standing != "reset" and history.battery not in banks:
                report = _stored(records, history, settings.get(history.battery))
                packs.setdefault(history.battery, []).append(report)
        for name in settings.keys() - packs.keys():
            packs[name] = [replace(BatteryReport.of(name, _STORE, ()), settings=settings[name])]
        return packs | {bank.name: [_bank(config, bank, records, packs)] for bank in config.banks}


def from_database(
    database: str,
    wanted: Sequence[str],
    settings_of: Callable[[Health], MonitorSettings],
    progress: Progress,
) -> list[BatteryReport]:
    """Each battery's present pack. `settings_of` stands in for its gateway's settings."""
    from edge.fleet.reader import read_fleet

    reports = []
    with read_fleet(database) as fleet:
        names = fleet.batteries(wanted)
        is_few = len(names) <= MOST_IN_FULL
        for done, name in enumerate(names, 1):
            messages = fleet.present_history(name)
            reports.append(_collected(str(name), messages, settings_of, is_few))
            progress(done / len(names))
    return reports


def from_table(
    name: str, source: str, table: CapacityTable, notes: Sequence[str], settings: MonitorSettings
) -> BatteryReport:
    # Imported here, so that `report --help` needs no numba.
    from edge.pipeline.offline import ReplayRecord, forecast_table

    record = ReplayRecord()
    messages = forecast_table(name, table, settings, model_named(settings.model), record)
    return assessed(BatteryReport.of(name, source, messages, None, notes), settings, record.history)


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
    return assessed(report, settings, record.history)


def _stored(records: Records, history: History, settings: MonitorSettings | None) -> BatteryReport:
    name, messages = history.battery, records.messages(history)
    if history.standing == "away":
        # The settings, with their dates and terms, are now another pack's.
        name, settings = f"{name} (pack {history.pack_id or 'with no id'}, not attached)", None
    if settings and settings.changes:
        messages = list(rerated_messages(messages, settings))
    report = BatteryReport.of(name, _STORE, messages, records.rejected(history))
    analysis = records.state_bytes("analysis", history.id)
    report = _with_stress(report, saved_stress(analysis) if analysis else None)
    return assessed(report, settings, records.forecast_inputs(history)) if settings else report


def _collected(
    name: str,
    messages: Sequence[Message],
    settings_of: Callable[[Health], MonitorSettings],
    all_advice: bool,
) -> BatteryReport:
    """A message holds only the best advice and the warranty's verdict; the rest is slow."""
    report = BatteryReport.of(name, _FLEET, messages)
    if (health := report.latest) is None or report.is_bank:
        return report
    try:
        settings = settings_of(health)
    except ModelError as error:
        return replace(report, notes=[f"No further advice or warranty details: {error}"])
    if not ((all_advice and health.advice) or settings.warranty):
        return report
    if model_named(settings.model).name != health.model:
        note = f"For all advice and the warranty's details, give --model the model {health.model}."
        return replace(report, notes=[note])
    full = assessed(report, settings, forecast_inputs_of(messages))
    # Without terms to check, the gateway's verdict stands.
    return full if settings.warranty else replace(report, advice=full.advice, notes=full.notes)


def _bank(
    config: Config, bank: BankConfig, records: Records, packs: dict[str, list[BatteryReport]]
) -> BatteryReport:
    """A warranty is each pack's own. The packs share their conditions, so one's advice serves."""
    messages, shares = read_bank(config, bank, records)
    report = BatteryReport.of(bank.name, _STORE, messages)
    members = {each.name: each for name in bank.batteries for each in packs[name] if each.settings}
    weakest = members.get((report.latest and report.latest.weakest_pack) or bank.batteries[0])
    return replace(
        report,
        packs=shares,
        pack_warranties={
            name: each.warranty.verdict for name, each in members.items() if each.has_warranty
        },
        advice=weakest.advice if weakest and report.is_trusted else (),
    )


def _with_stress(report: BatteryReport, totals: StressTotals | None) -> BatteryReport:
    if totals is None or not totals.discharged_kwh:
        return report
    return replace(report, treatment=Treatment.from_totals(totals))
