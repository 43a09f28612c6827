"""Makes the store and model in format_1/, from simulated cells.

    python -m tests.edge.store.make_format_1

They stand for what users of the first release have on disk. Once that is out, never make them
again: a later format gets a folder of its own.
"""

import gzip
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from firmware_bridge.events import Detected
from models.forecast.registry import METHODS
from tests.edge.daemon.gateway import Gateway
from tests.end_to_end.recording import CELL, cell_samples, flags, write_log
from tests.support import fadewatch

FOLDER = Path(__file__).parent / "format_1"
CYCLES = 14
"""Before the store was closed, in the middle of the next discharge."""
DETECTED = Detected("jbd", 9600)


def make_model(scratch):
    logs = [write_log(scratch / f"sister-{n}.csv", cell_samples(127, seed=n)) for n in (1, 2, 3)]
    fadewatch("train", *logs, *flags(CELL), "--prior", "none", "--out", FOLDER / "model")


def make_store(scratch):
    """A battery for each method, each named after it."""
    log = cell_samples(CYCLES + 2)
    starts = [n for n in range(1, len(log)) if log[n].current_a < -1 <= log[n - 1].current_a]
    cut = starts[CYCLES] + 20
    with closing(Gateway(scratch, METHODS)) as gateway:
        for method in METHODS:
            session = gateway.session(
                method, method=method, model=str(FOLDER / "model"), pack_id=method
            )
            session.feed(log[:cut], gateway.now)
            session.commit()
        gateway.store.save_state("port", "tty", DETECTED)
    # The device goes on, after sending its last lines again.
    sequel = write_log(scratch / "sequel.csv", log[cut - 100 :])
    for path in (scratch / "fadewatch.db", sequel):
        (FOLDER / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))


def main():
    shutil.rmtree(FOLDER, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        make_model(Path(scratch))
        make_store(Path(scratch))


if __name__ == "__main__":
    main()
