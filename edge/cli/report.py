"""`fadewatch report`: one HTML file, from the store, logs or capacity tables."""

import argparse
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

from edge.cli.battery_flags import add_battery_flags, add_forecast_flags, settings_from
from edge.cli.log_flags import add_log_flags, log_options_from
from edge.cli.store_flags import add_config_flag, check_battery_name
from edge.cli.terminal import progress_bar, warn
from edge.config.hints import suggestion
from edge.config.settings import DEFAULT_CONFIG, load_config
from edge.errors import UsageError
from edge.parallel import ordered_map
from edge.pipeline.jobs import MonitorSettings
from edge.text import one_line
from edge.views.report.battery_report import BatteryReport
from edge.views.report.findings import findings_json
from edge.views.report.page import page, ranked, summary
from edge.views.report.sources import from_files, from_store
from firmware_bridge.logs.formats.capacity_table import is_capacity_table
from firmware_bridge.logs.options import LogOptions

EXAMPLE = """\
fadewatch report --config fadewatch.toml --out report.html
fadewatch report cell-*.csv --rated-ah 2 --chemistry lco"""

_DEFAULT_OUT = "report.html"
# Fewer tables take less time than starting another process does.
_TABLES_WORTH_SHARING = 8

_Source = tuple[str, list[Path], bool]
"""A battery's name, its files, and whether that is a capacity table."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE", help="logs or tables, a battery a file")
    add_config_flag(parser)
    add(
        "-o",
        "--out",
        metavar="FILE",
        help=f"- prints it (default: {_DEFAULT_OUT})",
    )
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
        _check_destination(out, [*args.files, args.config])
    reports = ranked(_from_files(args) if args.files else _from_store(args))
    if out:
        out.write_bytes(page(reports, time.time()).encode())
    if args.json:
        sys.stdout.buffer.writelines(findings_json(report) + b"\n" for report in reports)
    elif out:
        print(one_line(f"{summary(reports)} The report is in {out}"))
    else:
        sys.stdout.buffer.write(page(reports, time.time()).encode())
    return 0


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


def _from_files(args: argparse.Namespace) -> list[BatteryReport]:
    if args.config != DEFAULT_CONFIG:
        raise UsageError("give files, or --config for the daemon's store, but not both")
    options = log_options_from(args)
    sources = _sources(args, options)
    all_tables = all(is_table for _, _, is_table in sources)
    settings = settings_from(args, for_logs=not all_tables)
    with progress_bar("Reporting") as progress:
        if len(sources) == 1:
            reports = [from_files(*sources[0], settings, options, progress)]
        else:
            jobs = 1 if all_tables and len(sources) < _TABLES_WORTH_SHARING else None
            work = partial(_report, settings, options)
            reports = list(ordered_map(work, sources, progress, jobs=jobs))
    for note in dict.fromkeys(note for report in reports for note in report.notes):
        warn(note)
    return reports


def _sources(args: argparse.Namespace, options: LogOptions) -> list[_Source]:
    from edge.pipeline.offline import battery_name

    tables = {path: is_capacity_table(path, options) for path in args.files}
    if args.one_battery and len(tables) > 1:
        if any(tables.values()):
            raise UsageError("--one-battery joins logs, not capacity tables")
        return [(battery_name(min(tables)), list(tables), False)]
    uses = Counter(map(battery_name, tables))
    names = {
        path: str(path) if uses[battery_name(path)] > 1 else battery_name(path) for path in tables
    }
    for name in args.battery:
        if name not in names.values():
            raise UsageError(
                f"no file is of a battery {name!r}: {suggestion(name, sorted(names.values()))}"
            )
    return [
        (name, [path], tables[path])
        for path, name in names.items()
        if name in args.battery or not args.battery
    ]


def _report(settings: MonitorSettings, options: LogOptions, source: _Source) -> BatteryReport:
    return from_files(*source, settings, options)
