"""The daemon's resident memory and CPU time with each kind of source, at a reading a second."""

import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from tests.end_to_end.recording import LFP
from tests.end_to_end.rigs import Broker, Daemon, Subscriber, simulator, write_config
from tests.firmware_bridge.bluetooth.radio import ADDRESS, HAS_LIBRARY, REQUESTS, fadewatch_with
from tests.firmware_bridge.serial.bench import PACK, reply_to
from tests.support import FADEWATCH
from tests.tools.benchmarks.daemon import cpu_s, memory_mb
from tests.tools.benchmarks.measure import Figure

RUN_S = 20
MANY = 16


def run(protocol, port, count=1, command=FADEWATCH):
    """The memory in MB and the share of a core in %. `port` may hold {link} or {broker}."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Broker(folder))
        subscriber = stack.enter_context(Subscriber(broker, "fadewatch/#"))
        places = {"link": folder / "bms", "broker": f"mqtt://127.0.0.1:{broker.port}"}
        battery = {"port": port.format(**places), "protocol": protocol, **LFP}
        if command is FADEWATCH:
            link = places["broker" if "{broker}" in port else "link"]
            stack.enter_context(simulator("--protocol", protocol, "--link", link))
        batteries = [{"name": "b0", **battery}]
        others = {"protocol": "batmon", "port": places["broker"], **LFP}
        batteries += [{"name": f"b{n}", "base_topic": f"b{n}", **others} for n in range(1, count)]
        daemon = stack.enter_context(Daemon(write_config(folder, broker.port, *batteries), command))
        daemon.wait_until(lambda: subscriber.json("b0/telemetry"))
        began_cpu_s = cpu_s(daemon.process.pid)
        for _ in range(RUN_S):
            for n in range(1, count):
                subscriber.client.publish(f"b{n}/soc/total_voltage", 13.2)
                subscriber.client.publish(f"b{n}/soc/current", -1)
            time.sleep(1)
        share = 100 * (cpu_s(daemon.process.pid) - began_cpu_s) / RUN_S
        return memory_mb(daemon.process.pid, "VmRSS"), f"{share:.1f} % of a core"


def measure():
    for name, protocol, port, most_mb in (
        ("serial", "jbd", "{link}", 40),
        ("slcan", "lv-can", "slcan://{link}", None),
        ("MQTT", "venus", "{broker}", 40),
    ):
        resident_mb, cpu = run(protocol, port)
        yield Figure(f"resident, one battery on {name}", resident_mb, "MB", cpu, at_most=most_mb)
    many_mb, cpu = run("venus", "{broker}", MANY)
    each_mb = (many_mb - resident_mb) / (MANY - 1)
    yield Figure("each further battery on MQTT", each_mb, "MB", f"{cpu} for {MANY}", at_most=1)
    if HAS_LIBRARY:
        command = fadewatch_with([reply_to("jbd", request, {0: PACK}) for request in REQUESTS])
        resident_mb, cpu = run("auto", f"ble://{ADDRESS}", command=command)
        yield Figure("resident, one battery on a fake Bluetooth radio", resident_mb, "MB", cpu)
    else:
        print("Bluetooth is left out: it needs Python 3.12 and its extra", file=sys.stderr)
