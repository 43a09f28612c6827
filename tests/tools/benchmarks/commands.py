"""Whole commands, in CPU time from the start of the process to its end, with a warm cache."""

import gzip
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.support import FADEWATCH, shared_folder
from tests.tools.benchmarks.measure import Figure, best_of, process_cost, release_checkout

BATTERY = ("--rated-ah", 2, "--eol-ah", 1.4, "--chemistry", "lco", "--json")


def run(*command, **where):
    return partial(process_cost, *command, **where)


def ratio(name, ours, baseline, at_most):
    detail = f"{ours.cpu_s:.3g} s against {baseline.cpu_s:.3g} s"
    return Figure(name, ours.cpu_s / baseline.cpu_s, "times", detail, at_most=at_most)


def write_repeated(log, times, path):
    """The log again and again, each copy a day after the end of the last."""
    with path.open("w") as out:
        offset_s = 0.0
        for copy in range(times):
            with gzip.open(log, "rt") as lines:
                header, first_s = next(lines), None
                out.write("" if copy else header)
                for line in lines:
                    text, rest = line.split(",", 1)
                    first_s = first_s or float(text)
                    out.write(f"{float(text) + offset_s:.3f},{rest}")
            offset_s += float(text) - first_s + 86_400
    return path


def write_tables(count, folder):
    paths = [folder / f"cell{number}.csv" for number in range(count)]
    for number, path in enumerate(paths):
        life = 300 + number % 10 * 20
        rows = (f"{cycle},{2 - 0.6 * (cycle / life) ** 2:.5f}\n" for cycle in range(1, 301))
        path.write_text("cycle,capacity_ah\n" + "".join(rows))
    return paths


def measure():
    ours, bare = best_of(15, run(*FADEWATCH, "--help"), run(sys.executable, "-c", "pass"))
    yield ratio("--help over a bare Python start", ours, bare, at_most=5)

    log = shared_folder() / "data/telemetry/nasa/B0005.csv.gz"
    replay = partial(run, *FADEWATCH, "replay", *BATTERY)
    hust = sorted((shared_folder() / "data/capacity/hust").glob("*.csv"))[:12]
    twelve = partial(
        run, *FADEWATCH, "forecast", *hust, "--rated-ah", 1.1, "--eol-ah", 0.9, "--json"
    )
    with release_checkout() as release:
        # The first round of each compiles its kernels, and is never the best.
        ours, theirs = best_of(4, replay(log), replay(log, checkout=release))
        yield ratio("replay of B0005 over the release's", ours, theirs, at_most=1.1)
        ours, theirs = best_of(3, twelve(), twelve(checkout=release))
        yield ratio("forecast of twelve hust tables over the release's", ours, theirs, at_most=0.7)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        logs = [write_repeated(log, times, folder / f"{times}.csv") for times in (1, 10)]
        short, long = best_of(1, *map(replay, logs))
        yield ratio("replay, ten times the log", long, short, at_most=12)
        detail = f"{long.peak_mb:.0f} MB against {short.peak_mb:.0f} MB"
        growth = long.peak_mb / short.peak_mb
        yield Figure(
            "replay's peak memory, ten times the log", growth, "times", detail, at_most=1.1
        )

        tables = write_tables(100, folder)
        forecast = partial(run, *FADEWATCH, "forecast", *BATTERY)
        few, many = best_of(2, forecast(*tables[:10]), forecast(*tables))
        yield ratio("forecast, ten times the batteries", many, few, at_most=12)
