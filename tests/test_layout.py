"""Imports go one way, and the light parts stay light."""

import ast
import subprocess
import sys
from collections import Counter

import pytest

from edge.cli.main import COMMANDS, command_module
from tests.support import ROOT, environment

PACKAGES = ("edge", "firmware_bridge", "models")
EXTRAS = {"amqtt", "flatbuffers", "matplotlib", "python_calamine", "rich", "sklearn", "tflite"}
EXTRAS |= {"cryptography", "psycopg", "sqlalchemy", "aiobmsble", "bleak", "can"}


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import, which this test cannot follow"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def packages_loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], env=environment(), text=True)
    return {name.partition(".")[0] for name in output.split()}


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("firmware_bridge", {"edge", "models", "tests", "deploy"}),
        ("models", {"edge", "firmware_bridge", "paho", "serial", "sqlite3", "tests", "deploy"}),
        ("edge", {"tests", "deploy"}),
        ("edge/demo", {"edge.cli"}),
        ("edge/pipeline", {"edge.cli", "edge.daemon", "edge.mqtt", "edge.store", "edge.views"}),
        ("models/capacity", {"models.forecast", "models.degradation"}),
    ],
)
def test_imports_go_one_way(package, forbidden):
    found = {
        (str(path.relative_to(ROOT)), name)
        for path in (ROOT / package).rglob("*.py")
        for name in imported_modules(path)
    }
    assert found
    prefixes = tuple(f"{name}." for name in forbidden)
    assert not {pair for pair in found if f"{pair[1]}.".startswith(prefixes)}


@pytest.mark.parametrize(
    ("library", "home"),
    [("paho", "mqtt/source.py"), ("can", "can/receiver.py"), ("aiobmsble", "bluetooth/reading.py")],
)
def test_one_file_of_the_bridge_loads_each_sources_library(library, home):
    users = [
        path
        for path in (ROOT / "firmware_bridge").rglob("*.py")
        if any(f"{name}.".startswith(f"{library}.") for name in imported_modules(path))
    ]
    assert users == [ROOT / "firmware_bridge" / home]


def sources(pattern):
    return [path for package in PACKAGES for path in (ROOT / package).rglob(pattern)]


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in sources("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef)
    )
    assert len(names) > 100
    assert not [name for name, count in names.items() if count > 1]


def test_every_package_says_what_it_does():
    assert not [
        p for p in sources("__init__.py") if not ast.get_docstring(ast.parse(p.read_text()))
    ]


def test_every_commands_help_loads_no_extras_and_no_compiler():
    loaded = packages_loaded_by("\n".join(f"import {command_module(name)}" for name in COMMANDS))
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


def test_the_benchmarks_and_accuracy_tools_import():
    """No other test runs most of them, so a moved name would go unnoticed."""
    paths = [p for d in ("accuracy", "benchmarks") for p in (ROOT / "tests/tools" / d).glob("*.py")]
    imports = (f"import tests.tools.{path.parent.name}.{path.stem}" for path in paths)
    assert "models" in packages_loaded_by("\n".join(imports))
