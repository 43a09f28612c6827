"""The example of each store format, with a model of its time, from simulated cells.

    python -m tests.edge.store.examples

makes the example of the present format. The examples stand for what users have on disk: once a
format is released, never make its example again.
"""

import gzip
import json
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from edge.store.schema import current_format
from firmware_bridge.events import Detected
from firmware_bridge.logs.reader import read_log
from models.forecast.registry import METHODS
from tests.edge.daemon.gateway import Gateway
from tests.end_to_end.recording import CELL, cell_samples, flags, write_log
from tests.support import fadewatch

RELEASED_FORMATS = (1,)
CYCLES = 14
"""Before the store was closed, in the middle of the next discharge."""
DETECTED = Detected("jbd", 9600)


def example(number):
    return Path(__file__).parent / f"format_{number}"


def unpack(number, folder):
    """Make `folder` a state folder as that format's release left it."""
    packed = (example(number) / "fadewatch.db.gz").read_bytes()
    (folder / "fadewatch.db").write_bytes(gzip.decompress(packed))
    return folder


def go_on(gateway, number, method):
    """Play the example's sequel to that method's battery. Returns its session."""
    session = gateway.session(method, method=method, model=str(example(number) / "model"))
    sequel = [sample for block in read_log(example(number) / "sequel.csv.gz") for sample in block]
    session.feed(sequel, gateway.now)
    return session


def figures(health):
    keys = ("cycle", "capacity_ah", "age_days", "rul_low_cycles", "rul_cycles", "rul_high_cycles")
    return {key: getattr(health, key) for key in keys}


def make_model(scratch, folder):
    logs = [write_log(scratch / f"cell-{n}.csv", cell_samples(127, seed=n)) for n in (1, 2, 3)]
    fadewatch("train", *logs, *flags(CELL), "--prior", "none", "--out", folder / "model")


def make_store(scratch, folder):
    """A battery for each method, each named after it, and what each says after the sequel."""
    log = cell_samples(CYCLES + 2)
    starts = [n for n in range(1, len(log)) if log[n].current_a < -1 <= log[n - 1].current_a]
    cut = starts[CYCLES] + 20
    with closing(Gateway(scratch, METHODS)) as gateway:
        for method in METHODS:
            model = str(folder / "model")
            session = gateway.session(method, method=method, model=model, pack_id=method)
            session.feed(log[:cut], gateway.now)
            session.commit()
        gateway.store.save_state("port", "tty", DETECTED)
    # The device goes on, after sending its last lines again.
    sequel = write_log(scratch / "sequel.csv", log[cut - 100 :])
    for path in (scratch / "fadewatch.db", sequel):
        (folder / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))

    with closing(Gateway(scratch, METHODS)) as gateway:
        histories = {method: go_on(gateway, current_format(), method).history for method in METHODS}
        last = {name: figures(gateway.store.latest_health(h)) for name, h in histories.items()}
    (folder / "expected.json").write_text(json.dumps(last, indent=1) + "\n")


def main():
    assert current_format() not in RELEASED_FORMATS, "a released example is never made again"
    folder = example(current_format())
    shutil.rmtree(folder, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        make_model(Path(scratch), folder)
        make_store(Path(scratch), folder)


if __name__ == "__main__":
    main()
