import io

import pytest

from edge.cli.main import main
from tests.end_to_end.rigs import Broker


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs a command in this process, which saves importing numba again.

    It returns the output, or with status 2 the one line of the refusal. `warned` has the rest.
    """

    def run(*args, status=0, answers=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(answers))
        monkeypatch.setattr("signal.signal", lambda *_: None)
        capsys.readouterr()
        ended = main([*map(str, args)])
        out, run.warned = capsys.readouterr()
        assert ended == status, run.warned
        if status == 2:
            assert len(run.warned.splitlines()) == 1
        return run.warned if status == 2 else out

    return run


@pytest.fixture
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker")) as running:
        yield running
