import math
import os

import pytest

from edge.parallel import ordered_map


def process_id(_item):
    return os.getpid()


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_keep_their_order_and_progress_reaches_one(jobs):
    shares = []
    results = list(ordered_map(math.factorial, range(20), shares.append, jobs=jobs))
    assert results == [math.factorial(n) for n in range(20)]
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_an_error_comes_after_the_results_before_it():
    results = ordered_map(math.sqrt, [4, 9, -1, 16], jobs=2)
    assert [next(results), next(results)] == [2, 3]
    with pytest.raises(ValueError):
        next(results)


def test_one_item_starts_no_process():
    assert list(ordered_map(process_id, ["only"])) == [os.getpid()]
    assert os.getpid() not in ordered_map(process_id, "ab", jobs=2)
