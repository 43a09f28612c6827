"""`fadewatch evaluate --papers`: the five papers' tables, in Markdown or JSON."""

import argparse
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path

import msgspec
import numpy as np

from edge.cli.terminal import progress_bar, warn
from edge.errors import UsageError
from edge.parallel import ordered_map
from firmware_bridge.logs.capacity.reader import read_capacity_table
from firmware_bridge.logs.options import AS_WRITTEN
from firmware_bridge.logs.reader import read_log
from models.evaluation.papers.plots import draw_panels
from models.evaluation.papers.results import PaperResults, PaperRow, PaperTable, Spread
from models.evaluation.papers.trial import CALCE_CELLS, LOGGED_CELLS, NASA_CELLS, PaperData

_PAPERS = ("gao", "ma", "el_dalahmeh", "mei", "an")
_HEADINGS = ("", "Published", "Own set-up", "Short by", "Blind")


def run(args: argparse.Namespace) -> int:
    if args.method or args.fleet or args.steadiness or args.stretch != 1:
        raise UsageError("--papers takes none of --method, --fleet, --stretch and --steadiness")
    seeds = range(args.seed, args.seed + args.seeds)
    with progress_bar("Rebuilding the papers") as progress:
        work = partial(_rebuild, args.data, seeds)
        papers = list(ordered_map(work, _PAPERS, progress, jobs=args.jobs))
    tables = [table for paper in papers for table in paper.tables]
    if args.json:
        print(msgspec.json.encode({"seeds": len(seeds), "tables": tables}).decode())
    else:
        print(f"Medians over {len(seeds)} seeds, with the 10th to 90th percentile in brackets.")
        print("Own set-ups are not blind: they may use the scored cell's future.")
        for table in tables:
            print(f"\n{markdown(table)}")
    if args.plot:
        draw_panels([panel for paper in papers for panel in paper.panels], args.plot)
    return 0


def read_paper_data(data: Path) -> PaperData:
    tables = {name: data / "capacity" / "nasa" / f"{name}.csv" for name in NASA_CELLS}
    tables |= {name: data / "capacity" / "calce-a" / f"{name}.csv" for name in CALCE_CELLS}
    logs = {name: data / "telemetry" / "nasa" / f"{name}.csv.gz" for name in LOGGED_CELLS}
    for path in (*tables.values(), *logs.values()):
        if not path.is_file():
            raise UsageError(f"--papers needs {path}")
    capacity_ah = {
        name: np.array(read_capacity_table(path, AS_WRITTEN, warn=warn).capacity_ah)
        for name, path in tables.items()
    }
    return PaperData(capacity_ah, lambda name: list(chain.from_iterable(read_log(logs[name]))))


def markdown(table: PaperTable) -> str:
    cells = [_HEADINGS, *map(_cells, table.rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, tuple("-" * width for width in widths))
    lines = (" | ".join(map(str.ljust, line, widths)) for line in cells)
    return f"#### {table.title}\n\n" + "\n".join(f"| {line} |" for line in lines)


def _rebuild(data: Path, seeds: range, paper: str) -> PaperResults:
    return import_module(f"models.evaluation.papers.{paper}").rebuild(read_paper_data(data), seeds)


def _cells(row: PaperRow) -> tuple[str, ...]:
    def number(value: float | None) -> str:
        return "none" if value is None else f"{value:.{row.digits}f}"

    def spread(figure: Spread | None) -> str:
        if figure is None:
            return ""
        median, low, high = map(number, (figure.median, figure.p10, figure.p90))
        return median if low == high else f"{median} ({low} to {high})"

    published = "" if row.published is None else number(row.published)
    short_by = "" if row.short_by is None else number(row.short_by) if row.short_by else "met"
    return row.label, published, spread(row.own_setup), short_by, spread(row.blind)
