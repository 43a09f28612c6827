import gzip

import pytest

from tests.edge.store.make_format_1 import FOLDER


@pytest.fixture
def format_1_dir(tmp_path):
    """A state folder as the first release left it."""
    (tmp_path / "fadewatch.db").write_bytes(
        gzip.decompress((FOLDER / "fadewatch.db.gz").read_bytes())
    )
    return tmp_path
