"""Imports go one way, and the light parts stay light."""

import ast
import subprocess
import sys

import pytest

from edge.cli.main import COMMANDS
from tests.support import ROOT, environment

EXTRAS = {"amqtt", "flatbuffers", "matplotlib", "python_calamine", "rich", "sklearn", "tflite"}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import, which this test cannot follow"
            yield node.module.partition(".")[0]


def packages_loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], env=environment(), text=True)
    return {name.partition(".")[0] for name in output.split()}


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("firmware_bridge", {"edge", "models", "paho", "tests", "deploy"}),
        ("models", {"edge", "firmware_bridge", "paho", "serial", "sqlite3", "tests", "deploy"}),
        ("edge", {"tests", "deploy"}),
    ],
)
def test_imports_go_one_way(package, forbidden):
    found = {
        (str(path.relative_to(ROOT)), name)
        for path in (ROOT / package).rglob("*.py")
        for name in imported_packages(path)
    }
    assert found
    assert not {pair for pair in found if pair[1] in forbidden}


def test_every_commands_help_loads_no_extras_and_no_compiler():
    loaded = packages_loaded_by("\n".join(f"import edge.cli.{name}" for name in COMMANDS))
    assert not loaded & {*EXTRAS, "scipy", "numba"}


def test_the_monitor_needs_no_numpy():
    assert "numpy" not in packages_loaded_by("import edge.pipeline.monitor")


def test_the_analysis_needs_no_extras():
    loaded = packages_loaded_by(
        "import edge.pipeline.analysis\n"
        "from models.forecast.registry import METHODS, forecaster_factory\n"
        "[forecaster_factory(method) for method in METHODS]"
    )
    assert "numba" in loaded
    assert not loaded & EXTRAS
