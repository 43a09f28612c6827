"""Checks discovery in Home Assistant's own code, fed by the daemon through Mosquitto.

It checks every entity, also after a restart, and the example automation, and fails on any warning.
Home Assistant needs Python 3.14, and is too heavy for CI.

    python3.14 -m venv /tmp/ha
    /tmp/ha/bin/pip install homeassistant==2026.12.2 paho-mqtt==2.1.0 aiohasupervisor==0.11.0
    python -m tests.tools.home_assistant.check /tmp/ha/bin/python
"""

import json
import re
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from models.finding import ALARM_KINDS
from tests.end_to_end.rigs import Broker, Daemon, Subscriber, wait_until, write_config
from tests.support import FADEWATCH, ROOT, environment

BANK = {"protocol": "line", "chemistry": "lfp", "cells": 4, "rated_ah": 100, "lost_after_s": 20}
# Names that Home Assistant would turn into the same id as each other.
IDLE_NAMES = ("a.b", "a b", "a_b", "Küche")


@contextmanager
def home_assistant(python, folder, broker):
    """Gives a function that returns what Home Assistant shows now."""
    automation = ROOT / "deploy/home-assistant-automation.yaml"
    command = [python, "-I", Path(__file__).with_name("core.py"), folder, broker.port, automation]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), **pipes) as process:

        def shown():
            print(file=process.stdin, flush=True)
            snapshot = json.loads(process.stdout.readline())
            assert not snapshot["complaints"], "\n".join(snapshot["complaints"])
            return snapshot

        yield shown


def step(what, condition):
    wait_until(condition, what)
    print("ok:", what, flush=True)


def house_states(shown):
    states = shown()["states"].items()
    return {key.partition("garage_house_")[2]: state for key, state in states if "_house_" in key}


def shows(state, value):
    if isinstance(value, bool):
        return state == ("on" if value else "off")
    if isinstance(value, int | float):
        return state not in ("unknown", "unavailable", None) and float(state) == value
    return state == ("unknown" if value is None else value[:255])


def shows_the_messages(shown, subscriber):
    """Whether every entity has the value in the latest message on its topic."""
    (discovery,) = subscriber.json("fadewatch_garage_house/config")[-1:]
    states = shown()["states"]
    return all(
        (messages := subscriber.json(component["state_topic"]))
        and shows(states.get(component["default_entity_id"]), messages[-1][key])
        for key, component in discovery["components"].items()
    )


def check_values(shown, subscriber):
    step("a device for each battery", lambda: len(shown()["devices"]) == 1 + len(IDLE_NAMES))
    step("a weak cell is notified", lambda: "garage house: weak cell" in shown()["notifications"])
    step("a forecast is shown", lambda: house_states(shown)["replacement_date"][0].isdigit())
    step("every entity has its message's value", lambda: shows_the_messages(shown, subscriber))
    dashboard = (ROOT / "deploy/home-assistant-dashboard.yaml").read_text()
    named = set(re.findall(r"\w*sensor\.garage_house\w+", dashboard))
    step("the dashboard's entities exist", lambda: named and named <= shown()["states"].keys())
    print(json.dumps(house_states(shown), indent=1))


def check_edge_cases(shown, subscriber):
    def publish(leaf, message):
        subscriber.client.publish(f"fadewatch/garage/house/{leaf}", json.dumps(message), qos=1)

    health = subscriber.json("house/health")[-1]
    publish("health", dict.fromkeys(health) | {"status": "learning", "reason": "long " * 99 + "."})
    step("null is unknown", lambda: house_states(shown)["capacity"] == "unknown")
    step("a long reason is cut", lambda: house_states(shown)["reason"].startswith("long long"))
    alarm = next(alarm for alarm in subscriber.json("house/alarm") if alarm["kind"] == "weak_cell")
    publish("alarm", alarm | {"active": False})
    step("an ended alarm is dismissed", lambda: "house: weak" not in str(shown()["notifications"]))


def check(python, folder, stack):
    broker = stack.enter_context(Broker(folder / "broker"))
    subscriber = stack.enter_context(Subscriber(broker))
    house = {"name": "house", "port": folder / "bms", **BANK}
    idle = [{**house, "name": name, "port": folder / name} for name in IDLE_NAMES]
    settings = {"gateway": "garage", "telemetry_interval_s": 2}
    config = write_config(folder, broker.port, house, *idle, **settings)
    daemon = stack.enter_context(Daemon(config))
    simulate = [*FADEWATCH, "simulate", "--scenario", "weak-cell", "--link", house["port"]]

    with home_assistant(python, folder, broker) as shown:
        print("Home Assistant", shown()["version"])
        bms = subprocess.Popen([*simulate, "--speed", "40000"], env=environment())
        stack.callback(bms.terminate)
        check_values(shown, subscriber)
    with home_assistant(python, folder, broker) as shown:
        step("a restart shows the same", lambda: shows_the_messages(shown, subscriber))
        bms.terminate()
        bms.wait()
        step("a silent BMS is flagged", lambda: house_states(shown)["telemetry_lost"] == "on")
        step("and its battery unavailable", lambda: house_states(shown)["health"] == "unavailable")
        subscriber.client.publish("fadewatch/garage/house/status", "online", retain=True)
        check_edge_cases(shown, subscriber)
        daemon.kill()
        step(
            "a dead daemon's flags are unavailable",
            lambda: all(house_states(shown)[kind] == "unavailable" for kind in ALARM_KINDS),
        )
        stack.enter_context(Daemon(write_config(folder, broker.port, house, **settings)))
        step("batteries taken out are removed", lambda: shown()["devices"] == ["garage house"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as rigs:
        check(sys.argv[1], Path(scratch), rigs)
