"""What reading a port costs, and how soon `auto` finds each protocol.

Run with: python -m tests.tools.benchmarks.ports
"""

import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

from firmware_bridge.device import DeviceSpec
from firmware_bridge.events import LinkDown, LinkUp
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.serial.source import SerialSource
from tests.firmware_bridge.serial.devices import events_until, samples_in
from tests.support import FADEWATCH, environment

POLLS = 30


@contextmanager
def reading(protocol, *flags):
    """A reader on `auto` that has just opened a simulator's port."""
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder) / "bms"
        command = [*FADEWATCH, "simulate", "--protocol", protocol, "--link", link, *flags]
        with (
            subprocess.Popen(command, env=environment(), stderr=subprocess.DEVNULL) as simulator,
            closing(SerialSource(str(link), [DeviceSpec(name="bms")])) as reader,
        ):
            try:
                events_until(reader, lambda events: LinkUp() in events)
                yield reader
            finally:
                simulator.terminate()


def lines_a_cpu_second():
    with reading("line", "--speed", "0") as reader:
        start_s, lines, events = time.thread_time(), 0, []
        while LinkDown not in map(type, events):
            events = reader.read()
            lines += len(samples_in(events))
        return lines / (time.thread_time() - start_s)


def find_and_poll(protocol):
    baud = FAMILIES[protocol].bauds[0]
    with reading(protocol, "--baud", str(baud), "--scenario", "solar") as reader:
        opened_s = time.monotonic()
        events_until(reader, samples_in)
        found_s, cpu_s = time.monotonic(), time.thread_time()
        events_until(reader, lambda events: len(samples_in(events)) >= POLLS)
        share = (time.thread_time() - cpu_s) / (time.monotonic() - found_s)
    return f"{protocol:12} read after {found_s - opened_s:4.1f} s, then {share:.2%} of a core"


if __name__ == "__main__":
    print(f"line protocol: {lines_a_cpu_second():,.0f} lines a CPU-second")
    with ThreadPoolExecutor(len(FAMILIES)) as pool:
        print(*pool.map(find_and_poll, FAMILIES), sep="\n")
