"""Each run is a process of its own, since a cache only matters to the next one."""

import subprocess
import sys

import pytest

from tests.support import environment

INNER = """
from models.kernels.jit import kernel

@kernel
def inner(x):
    return x + {}
"""
OUTER = """
from inner import inner
from models.kernels.jit import kernel

@kernel
def outer(x):
    return 2 * inner(x)
"""
CALL = "from outer import outer; print(outer(1), bool(outer.stats.cache_hits))"


@pytest.fixture
def call(tmp_path):
    """Gives the kernel's answer, and whether it came from the cache."""
    (tmp_path / "inner.py").write_text(INNER.format(1))
    (tmp_path / "outer.py").write_text(OUTER)

    def run(**places):
        places = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), **places}
        command = [sys.executable, "-B", "-c", CALL]
        done = subprocess.run(command, cwd=tmp_path, env=environment(**places), capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout.decode().strip()

    return run


def flip_the_middle(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 0xFF]) + content[middle + 1 :]


def test_a_damaged_cache_is_rebuilt(call, tmp_path):
    assert call() == "4 False"
    for pattern, damage in (("*.nbi", lambda _: b""), ("*.nbc", flip_the_middle)):
        for path in (tmp_path / "cache").rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert [call(), call()] == ["4 False", "4 True"]


def test_an_edit_to_a_kernel_in_another_file_is_noticed(call, tmp_path):
    assert call() == "4 False"
    (tmp_path / "inner.py").write_text(INNER.format(20))
    assert call() == "42 False"


@pytest.mark.parametrize("use", ["STEP", "constants.STEP"])
def test_an_edit_to_a_constant_in_another_file_is_noticed(call, tmp_path, use):
    imports = "import constants\nfrom constants import STEP"
    (tmp_path / "inner.py").write_text(imports + INNER.format(use))
    for step, answer in ((1, "4 False"), (20, "42 False")):
        (tmp_path / "constants.py").write_text(f"STEP = {step}")
        assert call() == answer


def test_a_cached_kernel_still_raises_its_callees_errors(call, tmp_path):
    (tmp_path / "inner.py").write_text("import numpy" + INNER.format("numpy.empty(x).size"))
    with (tmp_path / "outer.py").open("a") as outer:
        outer.write("try:\n    outer(-1)\nexcept ValueError as error:\n    print(error, end=' ')")
    assert [call(), call()] == [f"negative dimensions not allowed 4 {hit}" for hit in (False, True)]


def test_without_a_writable_cache_only_a_private_temporary_folder_is_used(call, tmp_path):
    # A file in a folder's place stops root too, which permissions would not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"), str(blocked))
    places["TMPDIR"] = str(tmp_path)
    assert [call(**places), call(**places)] == ["4 False", "4 True"]
    next(tmp_path.glob("fadewatch-kernels-*")).chmod(0o777)
    assert call(**places) == "4 False"
