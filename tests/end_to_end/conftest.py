import pytest

from tests.end_to_end.recording import record_cell
from tests.end_to_end.rigs import Broker, Pty, Subscriber


@pytest.fixture(scope="session")
def cell(tmp_path_factory):
    """Forty cycles of the virtual cell, with a regeneration among them."""
    return record_cell(tmp_path_factory.mktemp("cell"), cycles=40)


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path / "broker") as running:
        yield running


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker) as listening:
        yield listening


@pytest.fixture
def pty(tmp_path):
    with Pty(tmp_path / "tty") as port:
        yield port
