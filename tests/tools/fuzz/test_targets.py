"""Keeps the fuzzer's targets working, by running each on its seeds."""

import pytest

from tests.support import shared_folder
from tests.tools.fuzz.targets import TARGETS, seeds


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_takes_its_seeds(name, tmp_path):
    inputs = list(seeds(name, shared_folder()))
    assert inputs
    for data in inputs:
        TARGETS[name](data, tmp_path)
