"""What every benchmark shares. Each is a module whose `measure()` yields figures."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from tests.support import ROOT, environment

RELEASE = "efbf83e"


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
    cpu_s: float
    """Its children's too."""
    peak_mb: float


@contextmanager
def release_checkout():
    """The last release's source in a temporary folder, to race against."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def process_cost(*command, checkout=ROOT):
    """Run a whole process, with its output thrown away."""
    child = subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=checkout,
        env=environment(PYTHONPATH=str(checkout)),
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def best_of(rounds, *tasks):
    """Each task's least result. They take turns, so that a busy spell slows them all alike."""
    results = [[task() for task in tasks] for _ in range(rounds)]
    return [min(column) for column in zip(*results, strict=True)]


def report(name):
    """Print one benchmark's figures, and give the number that miss their targets."""
    module = import_module(f"tests.tools.benchmarks.{name}")
    print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
    missed = 0
    for figure in module.measure():
        bounds = (("at most", figure.at_most), ("at least", figure.at_least))
        target = ", ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)
        verdict = f"{target}: {'met' if figure.met else 'MISSED'}" if target else ""
        digits = ",.0f" if figure.value >= 100 else ".3g"
        value = f"{figure.value:{digits}} {figure.unit}"
        print(f"  {figure.name:<52} {value:<14} {verdict:<20} {figure.detail}".rstrip(), flush=True)
        missed += not figure.met
    return missed
