"""What every benchmark shares. Each is a module whose `measure()` yields figures."""

import os
import subprocess
import time
from typing import NamedTuple

from tests.support import environment


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    detail: str = ""
    """The two sides of a ratio, or whatever else explains the value."""
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self):
        too_high = self.at_most is not None and self.value > self.at_most
        too_low = self.at_least is not None and self.value < self.at_least
        return not (too_high or too_low)


class Cost(NamedTuple):
    wall_s: float
    peak_mb: float


def process_cost(*command):
    """Run a whole process, with its output thrown away."""
    began = time.perf_counter()
    child = subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment(),
    )
    _, status, usage = os.wait4(child.pid, 0)
    wall_s = time.perf_counter() - began
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    return Cost(wall_s, usage.ru_maxrss / 1024)


def best_of(rounds, *tasks):
    """Each task's least result. They take turns, so that a busy spell slows them all alike."""
    results = [[task() for task in tasks] for _ in range(rounds)]
    return [min(column) for column in zip(*results, strict=True)]
