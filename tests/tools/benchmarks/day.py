"""What a day of one solar bank costs, beside the release: CPU time, workers started, and memory.

Two daemons read the same lines from ptys. After a season has been played quickly, some days are
played three hours at a time, with a pause for any worker to end, as it would in service. Reading is
timed apart, at a true sample a second.
"""

import tempfile
import time
from contextlib import ExitStack, suppress
from itertools import groupby, islice
from pathlib import Path

from msgspec.structs import replace

from firmware_bridge.protocols.line import encode_sample
from firmware_bridge.sample import Sample
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from tests.end_to_end.rigs import Broker, Daemon, Pty, children, write_config
from tests.support import ROOT
from tests.tools.benchmarks.daemon import cpu_s, memory_mb
from tests.tools.benchmarks.measure import Figure, release_checkout

BANK = SCENARIOS["solar"]
SEASON_DAYS = 90
DAYS = 7
READING_S = 120


class Contender:
    def __init__(self, stack, checkout):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Broker(folder))
        self.pty = stack.enter_context(Pty(folder / "tty"))
        battery = {"name": "house", "port": self.pty.link, "protocol": "line", "lost_after_s": 3600}
        battery |= {"chemistry": BANK.chemistry, "rated_ah": BANK.rated_ah, "cells": BANK.cells}
        config = write_config(folder, broker.port, battery)
        daemon = stack.enter_context(Daemon(config, PYTHONPATH=str(checkout), PYTHONSAFEPATH="1"))
        daemon.wait_for_port(self.pty.link)
        self.pid = daemon.process.pid
        self.workers = {}
        """Each one's peak memory, by its id."""

    def is_working(self):
        running = children(self.pid)
        for worker in running:
            with suppress(OSError):
                peak_mb = memory_mb(worker, "VmHWM")
                self.workers[worker] = max(self.workers.get(worker, 0), peak_mb)
        return bool(running)


def play(contenders, samples):
    """In lines that the release knows too. Returns when no worker is left."""
    lines = b"".join(
        encode_sample(
            Sample(s.time_s, s.voltage_v, s.current_a, s.temperature_c, cells_v=s.cells_v)
        )
        for s in samples
    )
    for contender in contenders:
        contender.pty.write(lines)
    time.sleep(0.5)
    while sum(contender.is_working() for contender in contenders):
        time.sleep(0.5)


def beside(name, values, unit, **target):
    ours, theirs = values
    return Figure(name, ours, unit, f"the release: {theirs:.3g}", **target)


def measure():
    days = VirtualBattery(BANK, seed=0).blocks()
    with ExitStack() as stack:
        release = stack.enter_context(release_checkout())
        both = [Contender(stack, ROOT), Contender(stack, release)]
        play(both, [sample for day in islice(days, SEASON_DAYS) for sample in day])

        began_s = [cpu_s(each.pid, of_children=True) for each in both]
        for each in both:
            each.workers.clear()
        samples = [sample for day in islice(days, DAYS) for sample in day]
        for _, hours in groupby(samples, lambda sample: sample.time_s // (3 * 3600)):
            play(both, hours)
        worker_s = [
            (cpu_s(each.pid, of_children=True) - before_s) / DAYS
            for each, before_s in zip(both, began_s, strict=True)
        ]
        yield beside("workers started a day", [len(each.workers) / DAYS for each in both], "")
        yield beside("their CPU time a day", worker_s, "s")
        peaks_mb = [max(each.workers.values()) for each in both]
        yield beside("the worker's peak", peaks_mb, "MB", at_most=peaks_mb[1])

        began_s, last = [cpu_s(each.pid) for each in both], samples[-1]
        for second in range(1, READING_S + 1):
            line = encode_sample(replace(last, time_s=last.time_s + second, bms=None))
            for each in both:
                each.pty.write(line)
            time.sleep(1)
        reading_s = [
            (cpu_s(each.pid) - before_s) * 86_400 / READING_S
            for each, before_s in zip(both, began_s, strict=True)
        ]
        yield beside("the daemon's CPU time a day, at a sample a second", reading_s, "s")
        yield beside("CPU time a day in all", map(sum, zip(worker_s, reading_s, strict=True)), "s")
        yield beside("resident", [memory_mb(each.pid, "VmRSS") for each in both], "MB", at_most=40)
