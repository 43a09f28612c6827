import math
import os
import signal
import subprocess
import sys
import time

import pytest

from edge.parallel import ordered_map
from tests.support import environment


def process_id(_item):
    return os.getpid()


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_keep_their_order_and_progress_reaches_one(jobs):
    shares = []
    results = list(ordered_map(math.factorial, range(20), shares.append, jobs=jobs))
    assert results == [math.factorial(n) for n in range(20)]
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_forked_workers_see_what_was_loaded_before():
    script = """
from edge.parallel import ordered_map
loaded = {"a": 1, "b": 2}
def look_up(key):
    return loaded[key]
print(*ordered_map(look_up, "ba", jobs=2, fork=True))
"""
    assert subprocess.check_output([sys.executable, "-c", script], env=environment()) == b"2 1\n"


def test_an_error_comes_after_the_results_before_it():
    results = ordered_map(math.sqrt, [4, 9, -1, 16], jobs=2)
    assert [next(results), next(results)] == [2, 3]
    with pytest.raises(ValueError):
        next(results)


def test_one_item_starts_no_process():
    assert list(ordered_map(process_id, ["only"])) == [os.getpid()]
    assert os.getpid() not in ordered_map(process_id, "ab", jobs=2)


def test_an_error_does_not_wait_for_the_work_in_hand():
    started = time.monotonic()
    with pytest.raises(ValueError):
        list(ordered_map(time.sleep, [-1, 600, 600], jobs=2))
    assert time.monotonic() - started < 300


def test_ctrl_c_ends_the_workers_quietly():
    script = """
import signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
from edge.parallel import ordered_map
try:
    for _ in ordered_map(time.sleep, [0, 600, 600], jobs=2):
        print("working", flush=True)
except KeyboardInterrupt:
    sys.exit(130)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, env=environment(), start_new_session=True, **pipes) as process:
        assert process.stdout.readline() == "working\n"
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=120) == ("", "")
        assert process.returncode == 130
