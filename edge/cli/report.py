"""`fadewatch report`: one HTML file, from the store, a collected fleet, logs or capacity tables."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from edge.cli.flags.battery import (
    add_battery_flags,
    add_forecast_flags,
    settings_from,
    warranty_from,
)
from edge.cli.flags.common import add_database_flag, add_files_argument
from edge.cli.flags.logs import add_log_flags, log_options_from
from edge.cli.flags.store import add_config_flag, check_battery_name
from edge.cli.flags.tables import batteries_in
from edge.cli.terminal import progress_bar, warn
from edge.config.hints import suggestion
from edge.config.settings import DEFAULT_CONFIG, load_config
from edge.errors import UsageError
from edge.parallel import ordered_map
from edge.pipeline.messages import Health
from edge.pipeline.settings import MonitorSettings
from edge.text import one_line
from edge.views.report.battery_report import BatteryReport
from edge.views.report.findings import findings_json
from edge.views.report.page import page, ranked, summary
from edge.views.report.sources import from_database, from_logs, from_store, from_table
from edge.views.wording import moment
from firmware_bridge.logs.capacity.reader import is_capacity_table
from firmware_bridge.logs.options import Progress
from models.errors import ModelError
from models.forecast.registry import METHODS
from models.units import DAY_S

EXAMPLE = """\
fadewatch report --config fadewatch.toml --out report.html
fadewatch report --database fleet.db
fadewatch report cell-*.csv --rated-ah 2 --chemistry lco"""

_DEFAULT_OUT = "report.html"
# Fewer tables take less time than starting another process does.
_TABLES_WORTH_SHARING = 8


class _FileBattery(NamedTuple):
    name: str
    path: Path
    make: Callable[..., BatteryReport]
    """Takes the name that the page shows, and for logs a progress callback too."""
    is_table: bool


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_files_argument(parser)
    add_config_flag(parser)
    add_database_flag(parser)
    add("-o", "--out", metavar="FILE", help=f"- prints it (default: {_DEFAULT_OUT})")
    add("--json", action="store_true", help="print the findings, one object a battery, a line each")
    add("--battery", action="append", default=[], metavar="NAME", help="only this one; repeatable")
    add("--one-battery", action="store_true", help="the logs are parts of one battery's record")
    add_battery_flags(parser)
    add_forecast_flags(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    if args.json and args.out == "-":
        raise UsageError("--json and --out - would both print: give --out a file")
    # With --json, a page is written only if it is asked for.
    name = args.out or (None if args.json else _DEFAULT_OUT)
    out = None if name in (None, "-") else Path(str(name))
    if out:
        _check_destination(out, [*args.files, args.config, Path(args.database or args.config)])
    reports = ranked(_reports(args))
    if out:
        out.write_bytes(_page(reports))
    if args.json:
        sys.stdout.buffer.writelines(findings_json(report) + b"\n" for report in reports)
    elif out:
        print(one_line(f"{summary(reports)} The report is in {out}"))
    else:
        sys.stdout.buffer.write(_page(reports))
    return 0


def _reports(args: argparse.Namespace) -> list[BatteryReport]:
    if bool(args.files) + bool(args.database) + (args.config != DEFAULT_CONFIG) > 1:
        raise UsageError("give files, --config for the daemon's store or --database, but not two")
    if not args.files and not args.database:
        return _from_store(args)
    with progress_bar("Reporting") as progress:
        reports = (_from_files if args.files else _from_database)(args, progress)
        for note in dict.fromkeys(note for report in reports for note in report.notes):
            warn(note)
    return reports


def _page(reports: list[BatteryReport]) -> bytes:
    from edge.fleet.plan import DEFAULT_QUARTERS, make_plan, plan_start
    from edge.views.report.plan_section import plan_section

    latest = [report.latest for report in reports if report.latest]
    plan = make_plan(latest, plan_start(latest, time.time()), DEFAULT_QUARTERS)
    return page(reports, time.time(), plan_section(plan)).encode()


def _check_destination(out: Path, inputs: list[Path]) -> None:
    """Before the work, which can be long."""
    if out.is_dir() or not out.parent.is_dir():
        raise UsageError(f"--out {out} must be a file in a folder that exists")
    if out.exists() and any(path.exists() and path.samefile(out) for path in inputs):
        raise UsageError(f"--out {out} is one of the files to read")


def _from_store(args: argparse.Namespace) -> list[BatteryReport]:
    if args.config == DEFAULT_CONFIG and not args.config.exists():
        raise UsageError("name the logs or capacity tables, or the daemon's settings with --config")
    config = load_config(args.config)
    reports = from_store(config)
    for name in args.battery:
        check_battery_name(name, reports)
    return [each for name in args.battery or reports for each in reports[name]]


def _from_database(args: argparse.Namespace, progress: Progress) -> list[BatteryReport]:
    warranty_from(args)  # Refuses bad terms before the work.
    reports = from_database(args.database, args.battery, partial(_settings_of, args), progress)
    if not reports:
        raise UsageError("the database holds no battery yet")
    return reports


def _settings_of(args: argparse.Namespace, health: Health) -> MonitorSettings:
    """What a collected battery's newest message states, and the flags for the rest."""
    if health.method not in METHODS:
        raise ModelError(f"this release lacks the method {health.method!r}")
    stated = {key: getattr(health, key) for key in ("rated_ah", "eol_ah", "chemistry", "method")}
    if health.time and health.age_days and (start := moment(health.time - health.age_days * DAY_S)):
        stated["installed"] = args.installed or start.date()
    return settings_from(argparse.Namespace(**vars(args) | stated | {"change": []}), for_logs=False)


def _from_files(args: argparse.Namespace, progress: Progress) -> list[BatteryReport]:
    by_name = _by_own_name(list(_file_batteries(args)))
    for name in args.battery:
        if name not in by_name:
            raise UsageError(
                f"no file is of a battery {name!r}: {suggestion(name, sorted(by_name))}"
            )
    chosen = [by_name[name]._replace(name=name) for name in dict.fromkeys(args.battery or by_name)]
    if len(chosen) == 1 and not chosen[0].is_table:
        return [chosen[0].make(chosen[0].name, progress=progress)]
    are_quick = all(each.is_table for each in chosen) and len(chosen) < _TABLES_WORTH_SHARING
    return list(ordered_map(_report, chosen, progress, jobs=1 if are_quick else None))


def _by_own_name(batteries: list[_FileBattery]) -> dict[str, _FileBattery]:
    """Batteries that share a name are told apart by their files."""
    names, paths = Counter(b.name for b in batteries), Counter(b.path for b in batteries)

    def own_name(battery: _FileBattery) -> str:
        if names[battery.name] == 1:
            return battery.name
        return str(battery.path) if paths[battery.path] == 1 else f"{battery.path}: {battery.name}"

    return {own_name(battery): battery for battery in batteries}


def _file_batteries(args: argparse.Namespace) -> Iterator[_FileBattery]:
    from edge.pipeline.offline import battery_name

    options = log_options_from(args)
    is_table = {path: is_capacity_table(path, options) for path in args.files}
    if args.one_battery and len(is_table) > 1 and any(is_table.values()):
        raise UsageError("--one-battery joins logs, not capacity tables")
    if logs := [path for path in is_table if not is_table[path]]:
        settings = settings_from(args, for_logs=True)
        for paths in [logs] if args.one_battery else [[path] for path in logs]:
            make = partial(from_logs, paths=paths, settings=settings, options=options)
            yield _FileBattery(battery_name(min(paths)), min(paths), make, is_table=False)
    for path in filter(is_table.get, is_table):
        notes: list[str] = []
        for name, table, own in batteries_in(path, args, settings_from, notes.append):
            make = partial(from_table, source=path.name, table=table, notes=notes, settings=own)
            yield _FileBattery(name, path, make, is_table=True)


def _report(battery: _FileBattery) -> BatteryReport:
    return battery.make(battery.name)
