import pytest

from tests.edge.store.examples import unpack


@pytest.fixture
def format_1_dir(tmp_path):
    return unpack(1, tmp_path)
