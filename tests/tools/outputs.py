"""Writes what `replay` and `forecast` say of the reference data, to show that a change alters none.

    python -m tests.tools.outputs FOLDER

Run it before the change and after it, and compare the two folders with `diff -r`.
"""

import csv
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from edge.cli.main import main as fadewatch
from models.forecast.registry import DEFAULT_METHOD, METHODS
from tests.support import shared_folder

# Chemistry, cells and rated Ah, by a pattern for the logs.
LOGS = {
    "data/telemetry/nasa/*.gz": ("lco", 1, 2),
    "data/telemetry/calce/*.gz": ("lco", 1, 1.1),
    "data/telemetry/oxford/*.gz": ("nmc", 1, 16),
    "data/vehicles/car-a*": ("nmc", 91, 150),
    "data/vehicles/bus-a*": ("lfp", 156, 645),
    "data/vehicles/bus-b*": ("lfp", 162, 505),
    "data/worn-lfp/cell0*.gz": ("lfp", 1, 2.5),
    "cases/telemetry/*deadband*.gz": ("lfp", 4, 100),
    "cases/telemetry/storage*.gz": ("nmc", 7, 20),
    "cases/telemetry/charger*.gz": ("nmc", 7, 20),
}


def commands():
    shared = shared_folder()
    for pattern, (chemistry, cells, rated_ah) in LOGS.items():
        for log in sorted(shared.glob(pattern)):
            flags = ("--chemistry", chemistry, "--cells", cells, "--rated-ah", rated_ah)
            yield f"replay-{log.name}", ("replay", log, *flags)
    with (shared / "data/capacity/index.csv").open() as index:
        rows = sorted(csv.DictReader(index), key=lambda row: -int(row["cycles"]))
    for fleet, shortest in {row["fleet"]: row for row in rows}.items():
        table = shared / f"data/capacity/{fleet}/{shortest['cell']}.csv"
        flags = ("--rated-ah", shortest["rated_ah"], "--eol-ah", shortest["eol_ah"])
        for method in METHODS if fleet == "nasa" else [DEFAULT_METHOD]:
            yield f"forecast-{fleet}-{method}", ("forecast", table, *flags, "--method", method)


def main(folder):
    folder.mkdir(exist_ok=True)
    for name, command in commands():
        with (folder / name).open("w") as out, redirect_stdout(out), redirect_stderr(out):
            print("exit status", fadewatch([*map(str, command), "--json"]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
