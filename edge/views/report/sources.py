"""Makes a `BatteryReport` from the store, from logs or from a capacity table."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from edge.config.settings import Config
from edge.pipeline.jobs import MonitorSettings
from edge.store.reader import read_store
from edge.views.report.battery_report import BatteryReport
from firmware_bridge.logs.formats.capacity_table import read_capacity_table
from firmware_bridge.logs.options import LogOptions, Progress, ignore
from models.bundle import load_model

_model = cache(load_model)


def from_store(config: Config) -> dict[str, list[BatteryReport]]:
    """For each battery, the pack that is attached and those that may return."""
    source = "the gateway's record"
    packs: dict[str, list[BatteryReport]] = {}
    with read_store(config.state_dir) as records:
        for history in records.histories():
            if history.standing == "reset":
                continue
            name = history.battery
            if history.standing == "away":
                name += f" (pack {history.pack_id or 'with no id'}, not attached)"
            report = BatteryReport.of(
                name, source, records.messages(history), records.rejected(history)
            )
            packs.setdefault(history.battery, []).append(report)
    for battery in config.batteries:
        packs.setdefault(battery.name, [BatteryReport.of(battery.name, source, (), {})])
    return packs


def from_files(
    name: str,
    paths: Sequence[Path],
    is_table: bool,
    settings: MonitorSettings,
    options: LogOptions,
    progress: Progress = ignore,
) -> BatteryReport:
    # Imported here, so that a report from the store needs no numba.
    from edge.pipeline.offline import forecast_table, replay_logs

    left_out: Counter[str] = Counter()
    notes: list[str] = []
    if is_table:
        table = read_capacity_table(paths[0], options, warn=notes.append)
        messages = forecast_table(name, table, settings, _model(settings.model))
    else:
        messages = replay_logs(
            paths, settings, options, left_out, warn=notes.append, progress=progress
        )
    source = paths[0].name if len(paths) == 1 else f"{len(paths)} logs"
    return BatteryReport.of(name, source, messages, left_out, notes)
