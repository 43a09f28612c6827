"""The daemon's memory, CPU time and line rate, with real ptys and a real broker."""

import contextlib
import os
import tempfile
import time
from pathlib import Path

from msgspec.structs import replace

from edge.daemon.ingest.parameters import INGEST
from firmware_bridge.protocols.line import encode_sample
from tests.end_to_end.recording import CELL, cell_samples, healths
from tests.end_to_end.rigs import Broker, Daemon, Pty, Subscriber, children, write_config
from tests.tools.benchmarks.measure import Figure

CYCLES = 12
MANY = 64
SETTLE_S = 20
IDLE_S = 60


def memory_mb(pid, key):
    """Of a process and its children together."""
    total = 0
    for each in (pid, *children(pid)):
        with contextlib.suppress(OSError):
            lines = Path(f"/proc/{each}/status").read_text().splitlines()
            total += sum(int(line.split()[1]) for line in lines if line.startswith(key))
    return total * 1024 / 1e6


def cpu_s(pid, of_children=False):
    """Its own, or that of the children that have ended."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    ticks = fields[13:15] if of_children else fields[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


class Bench(contextlib.ExitStack):
    """A daemon whose batteries have filled their memory of lines, and then been through cycles."""

    def __init__(self, batteries, **variables):
        super().__init__()
        self._count, self._variables = batteries, variables

    def __enter__(self):
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        broker = self.enter_context(Broker(folder))
        self.subscriber = self.enter_context(Subscriber(broker, "fadewatch/+/+/health"))
        self.ptys = [self.enter_context(Pty(folder / f"tty{n}-")) for n in range(self._count)]
        tables = [
            {"name": p.link.name, "port": p.link, "protocol": "line", **CELL} for p in self.ptys
        ]
        self.daemon = Daemon(write_config(folder, broker.port, *tables), **self._variables)
        self.pid = self.enter_context(self.daemon).process.pid
        for pty in self.ptys:
            self.daemon.wait_for_port(pty.link)
        return self

    def play(self, samples):
        """Returns the most memory that the processes held."""
        wire, peak_mb, checked_s = b"".join(map(encode_sample, samples)), 0, 0

        def watch_memory():
            nonlocal peak_mb, checked_s
            if time.monotonic() - checked_s > 0.5:
                peak_mb, checked_s = max(peak_mb, memory_mb(self.pid, "VmHWM")), time.monotonic()

        def all_cycles_are_in():
            estimates = [m for m in healths(self.subscriber.messages()) if m["measured_ah"]]
            return watch_memory() or len(estimates) == CYCLES * self._count

        for pty in self.ptys:
            pty.write(wire, give_up=watch_memory)
        self.daemon.wait_until(all_cycles_are_in)
        return max(peak_mb, memory_mb(self.pid, "VmHWM"))

    def resident_mb(self):
        time.sleep(SETTLE_S)
        return memory_mb(self.pid, "VmRSS")

    def idle_percent(self, last):
        began_s, began_cpu_s = time.monotonic(), cpu_s(self.pid)
        for second in range(1, IDLE_S + 1):
            self.ptys[0].write(encode_sample(replace(last, time_s=last.time_s + second)))
            time.sleep(1)
        return 100 * (cpu_s(self.pid) - began_cpu_s) / (time.monotonic() - began_s)


def measure():
    cycles = cell_samples(CYCLES)
    first = replace(cycles[0], current_a=0.0)
    rest = [
        replace(first, time_s=first.time_s - n / 10)
        for n in range(INGEST.repeat_lines + 1000, 0, -1)
    ]
    samples = rest + cycles
    with tempfile.TemporaryDirectory() as cache:
        with Bench(1, NUMBA_CACHE_DIR=cache) as bench:
            yield Figure("peak while first compiling", bench.play(samples), "MB", at_most=250)
        with Bench(1, NUMBA_CACHE_DIR=cache) as bench:
            began_cpu_s = cpu_s(bench.pid)
            yield Figure("peak during a forecast", bench.play(samples), "MB", at_most=250)
            rate = len(samples) / (cpu_s(bench.pid) - began_cpu_s)
            yield Figure("lines read in a CPU second", rate, "lines")
            one_mb = bench.resident_mb()
            yield Figure(f"resident, {SETTLE_S} s after a cycle", one_mb, "MB", at_most=40)
            idle = bench.idle_percent(replace(samples[-1], current_a=0.0))
            yield Figure("CPU at one sample a second", idle, "% of a core", at_most=0.5)
        with Bench(MANY, NUMBA_CACHE_DIR=cache) as bench:
            bench.play(samples)
            many_mb = bench.resident_mb()
            each_mb, detail = (many_mb - one_mb) / (MANY - 1), f"{many_mb:.0f} MB for {MANY}"
            yield Figure("each further battery", each_mb, "MB", detail, at_most=1)
