"""Coverage-guided fuzzing of the parsers. It needs `pip install atheris`.

python -m tests.tools.fuzz TARGET FOLDER [-max_total_time=300]

FOLDER keeps the corpus and findings.
"""

import sys
import tempfile
from pathlib import Path

import atheris

from tests.support import shared_folder

with atheris.instrument_imports(include=["edge", "firmware_bridge", "models"]):
    from tests.tools.fuzz.targets import TARGETS, seeds


def main():
    if len(sys.argv) < 3 or sys.argv[1] not in TARGETS:
        sys.exit(f"{__doc__}\nTargets: {', '.join(TARGETS)}")
    name, folder, *flags = sys.argv[1:]
    corpus = Path(folder) / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds(name, shared_folder())):
        (corpus / f"seed-{number}").write_bytes(seed)
    scratch = Path(tempfile.mkdtemp(dir=folder))
    options = ["-max_total_time=300", "-timeout=20", f"-artifact_prefix={corpus}-", *flags]
    atheris.Setup([name, str(corpus), *options], lambda data: TARGETS[name](data, scratch))
    atheris.Fuzz()


main()
