from contextlib import closing

import pytest

from tests.edge.daemon.gateway import Gateway


@pytest.fixture
def gateway(tmp_path):
    with closing(Gateway(tmp_path / "state")) as opened:
        yield opened


@pytest.fixture(scope="module")
def unbroken(log, tmp_path_factory):
    """The health messages of the module's `log`, read live and in one piece."""
    with closing(Gateway(tmp_path_factory.mktemp("unbroken"))) as gateway:
        gateway.session().feed(log, gateway.now)
        return gateway.healths()[0]
