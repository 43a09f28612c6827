"""A gateway's message sizes and rates, and one stock Mosquitto under thousands of gateways."""

import os
import resource
import selectors
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import mean

import paho.mqtt.client as mqtt

from tests.end_to_end.rigs import Broker, Daemon, Subscriber, wait_until, write_config
from tests.support import FADEWATCH, environment, fadewatch
from tests.tools.benchmarks.measure import Figure

GATEWAYS = 5000
TELEMETRY_INTERVAL_S = 10
ROUNDS = 3
SIMULATED_DAYS = 40
STOCK_SETTINGS = "allow_anonymous true\nmax_queued_messages 1000"


def one_gateway(folder):
    """Each topic's payloads from a real daemon on the virtual solar bank, and the days covered."""
    battery = {"name": "house", "port": folder / "bms", "protocol": "line"}
    battery |= {"chemistry": "lfp", "cells": 4, "rated_ah": 100}
    simulate = ["simulate", "--scenario", "weak-cell", "--speed", "0", "--link", battery["port"]]
    with (
        Broker(folder / "small") as broker,
        Subscriber(broker) as subscriber,
        Daemon(write_config(folder, broker.port, battery, gateway="gateway-0000")) as daemon,
    ):

        def days():
            times = [health["time"] for health in subscriber.json("health")] or [0]
            return (times[-1] - times[0]) / 86_400

        bms = subprocess.Popen(
            [*FADEWATCH, *simulate], env=environment(), stderr=subprocess.DEVNULL
        )
        try:
            daemon.wait_until(lambda: days() > SIMULATED_DAYS and subscriber.last("alarm"))
        finally:
            bms.terminate()
            bms.wait()
        daemon.stop()
        leaves = ("telemetry", "health", "alarm", "alarms", "diagnostics", "config")
        payloads = {leaf: subscriber.payloads(leaf) for leaf in leaves}
        return payloads, len(subscriber.messages()) / days()


class Fleet:
    """A connection for each gateway, all served from this thread."""

    def __init__(self, port, payloads):
        self.clients = {}
        self.waiting = 0
        self.sockets = selectors.DefaultSelector()
        for number in range(GATEWAYS):
            self._join(f"gateway-{number:04}", port, payloads)
            self._read(0)
        while self.waiting:
            self._read(1)

    def _join(self, name, port, payloads):
        client = self.clients[name] = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, name)
        client.will_set(f"fadewatch/{name}/status", b"offline", 1, retain=True)
        client.on_publish = self._acknowledged
        client.connect("127.0.0.1", port, keepalive=600)
        self.sockets.register(client.socket(), selectors.EVENT_READ, client)
        retained = {
            f"fadewatch/{name}/status": b"online",
            f"fadewatch/{name}/diagnostics": payloads["diagnostics"][-1],
            f"fadewatch/{name}/house/status": b"online",
            f"fadewatch/{name}/house/health": payloads["health"][-1],
            f"fadewatch/{name}/house/alarms": payloads["alarms"][-1],
            f"homeassistant/device/{name}/config": payloads["config"][-1],
        }
        self.waiting += len(retained)
        for topic, payload in retained.items():
            client.publish(topic, payload, 1, retain=True)

    def _acknowledged(self, *_):
        self.waiting -= 1

    def _read(self, timeout_s):
        for key, _ in self.sockets.select(timeout_s):
            key.data.loop_read()

    def send_telemetry(self, payload):
        """One interval's worth, evenly spread."""
        began = time.monotonic()
        for number, (name, client) in enumerate(self.clients.items()):
            time.sleep(max(began + number * TELEMETRY_INTERVAL_S / GATEWAYS - time.monotonic(), 0))
            client.publish(f"fadewatch/{name}/house/telemetry", payload)


def cpu_s(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def peak_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def under_load(broker, payloads):
    pid = broker.process.pid
    with Subscriber(broker, "fadewatch/+/+/telemetry") as subscriber:
        fleet = Fleet(broker.port, payloads)
        joining_s, began = cpu_s(pid), time.monotonic()
        yield Figure(f"broker CPU for {GATEWAYS:,} gateways to connect", joining_s, "s")
        for _ in range(ROUNDS):
            fleet.send_telemetry(payloads["telemetry"][-1])
        took_s, sent = time.monotonic() - began, ROUNDS * GATEWAYS
        share = (cpu_s(pid) - joining_s) / took_s
        yield Figure(
            "broker CPU", 100 * share, "% of a core", f"{sent / took_s:.0f} messages a second"
        )
        with suppress(AssertionError):
            wait_until(lambda: len(subscriber.received) == sent, timeout_s=10)
        yield Figure(
            "telemetry delivered", 100 * len(subscriber.received) / sent, "%", at_least=100
        )
    yield Figure("broker memory at its peak", peak_mb(pid), "MB")
    began = time.monotonic()
    lines = fadewatch("watch", "--once", "--host", "127.0.0.1", "--port", broker.port).stdout
    whole = sum("capacity" in line and "alarms" in line for line in lines.splitlines())
    detail = f"in {time.monotonic() - began:.1f} s"
    yield Figure("batteries in watch --once", whole, "", detail, at_least=GATEWAYS)


def measure():
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(4 * GATEWAYS, most_files), most_files))
    with tempfile.TemporaryDirectory() as scratch:
        payloads, a_day = one_gateway(Path(scratch))
        for leaf, each in payloads.items():
            yield Figure(f"mean {leaf} payload", mean(map(len, each)), "bytes")
        yield Figure("health and alarm messages", a_day, "a day")
        with Broker(Path(scratch) / "large", STOCK_SETTINGS) as broker:
            yield from under_load(broker, payloads)
