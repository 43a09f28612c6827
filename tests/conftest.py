import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import shared_folder

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared() -> Path:
    """The reference data. A test that needs it skips without it, but fails in CI."""
    folder = shared_folder()
    if not (folder / "data").is_dir():
        why = f"no reference data in {folder}: set FADEWATCH_SHARED to its folder"
        if os.environ.get("CI"):
            pytest.fail(why)
        pytest.skip(why)
    return folder
