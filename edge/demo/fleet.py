"""`demo --fleet`: simulated gateways, and the real commands of the fleet's loop, in turn."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from edge.demo.broker import HOST, child, last_words, local_broker
from edge.demo.gateway import FADEWATCH, start_playing, write_settings
from edge.errors import UsageError
from edge.fleet.reader import read_fleet
from edge.fleet.signed_model import make_key, public_key_text
from edge.pipeline.messages import Health
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.sample import Sample
from firmware_bridge.simulator.ageing import Ageing
from firmware_bridge.simulator.duty import Lab
from firmware_bridge.simulator.virtual_battery import Scenario, VirtualBattery
from models.battery import describe_battery
from models.units import DAY_S

_BATTERY = describe_battery(20.0, chemistry="nmc")
_GATEWAYS = ("north", "south")
_WORN_OUT = 5
_LIVES_SPENT = (0.35, 0.55)
"""Each gateway has `_WORN_OUT` batteries that live to their end, and these that are in service."""
_MODEL = "our-fleet"
_PATIENCE_S = 900.0


@dataclass(frozen=True)
class _Member:
    gateway: str
    name: str
    samples: list[Sample]
    end_s: float
    """When it truly reaches its end of life."""
    in_service: bool


def run_fleet_demo(seed: int) -> None:
    print("Two gateways watch simulated packs of one make, cycled daily and aged quickly.")
    print("A first run takes a moment to compile the filter.", flush=True)
    members = _members(seed)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fadewatch-demo-")))
        _, port = stack.enter_context(local_broker(folder))
        broker = ("--host", HOST, "--port", str(port))
        database = str(folder / "fleet.db")
        services = _Services(stack, folder)

        _announce("collect --database fleet.db")
        log = services.start("collect", "--database", database, *broker)
        services.wait_until(lambda: "collecting into" in log.read_text())
        key = public_key_text(make_key(folder / "fleet.key"))
        for gateway in _GATEWAYS:
            services.start_gateway([m for m in members if m.gateway == gateway], port, key)
        services.wait_until(lambda: _has_everything(_latest(database), members))
        before = _latest(database)
        young = [member for member in members if member.in_service]
        print(f"{len(members) - len(young)} packs have worn out, and {len(young)} are in service.")

        _command(folder, f"train --database fleet.db --out {_MODEL}")
        _command(folder, f"deploy {_MODEL} --key fleet.key", *broker)
        services.wait_until(lambda: {h.model for h in _latest(database).values()} == {_MODEL})
        print("Both gateways have verified it, tried it, and restated their forecasts.")
        _compare(young, before, _latest(database))
        _command(folder, "plan --database fleet.db --quarters 3")


class _Services:
    """The processes that run in the background until the demo ends."""

    def __init__(self, stack: ExitStack, folder: Path) -> None:
        self._stack = stack
        self._folder = folder
        self._logs: dict[subprocess.Popen[bytes], Path] = {}
        self._players: list[Future[None]] = []

    def start(self, *arguments: str) -> Path:
        """Returns its log."""
        log = self._folder / f"{len(self._logs)}.log"
        self._logs[self._stack.enter_context(child([*FADEWATCH, *arguments], log))] = log
        return log

    def start_gateway(self, members: Sequence[_Member], port: int, key: str) -> None:
        gateway = members[0].gateway
        folder = self._folder / gateway
        batteries = {member.name: MonitorSettings(battery=_BATTERY) for member in members}
        self.start("run", "--config", str(write_settings(folder, gateway, batteries, port, key)))
        self._players += [start_playing(folder, each.name, each.samples) for each in members]

    def wait_until(self, condition: Callable[[], bool]) -> None:
        deadline_s = time.monotonic() + _PATIENCE_S
        while not condition():
            for process, log in self._logs.items():
                if process.poll() is not None or time.monotonic() > deadline_s:
                    raise UsageError(f"the demo has stopped: {last_words(log)}")
            for player in filter(Future.done, self._players):
                player.result()
            time.sleep(0.5)


def _members(seed: int) -> list[_Member]:
    """Their lives differ by a tenth or so, and end in a knee. All records end today."""
    rng, now_s = np.random.default_rng(seed), time.time()
    members = []
    for gateway in _GATEWAYS:
        for number, spent in enumerate((*[None] * _WORN_OUT, *_LIVES_SPENT), 1):
            scenario = Scenario(
                chemistry="nmc",
                rated_ah=_BATTERY.rated_ah,
                duty=Lab(step_s=300, load_rate=0.125, charge_rate=0.125, pause_s=3 * 3600),
                ageing=Ageing(cycle_life=rng.lognormal(np.log(110), 0.1), knee_at=0.55),
                until_share=0.77,
            )
            virtual = VirtualBattery(scenario, int(rng.integers(2**32)), start_s=0.0)
            blocks = list(virtual.blocks())
            end_s = next(t.time_s for t in virtual.truth if t.capacity_ah < _BATTERY.eol_ah)
            if spent:
                blocks = [block for block in blocks if block[-1].time_s < spent * end_s]
            start_s = round(now_s - blocks[-1][-1].time_s)
            samples = [replace(s, time_s=s.time_s + start_s) for block in blocks for s in block]
            members.append(_Member(gateway, f"pack{number}", samples, start_s + end_s, bool(spent)))
    return members


def _latest(database: str) -> dict[tuple[str, str], Health]:
    with read_fleet(database) as fleet:
        return {(health.gateway, health.battery): health for health in fleet.latest()}


def _has_everything(latest: dict[tuple[str, str], Health], members: Sequence[_Member]) -> bool:
    heard_s = {name: health.time or 0.0 for name, health in latest.items()}
    return all(
        heard_s.get((each.gateway, each.name), 0.0) > each.samples[-1].time_s - 1.5 * DAY_S
        for each in members
    )


def _announce(command: str) -> None:
    print(f"\n$ fadewatch {command}", flush=True)


def _command(folder: Path, command: str, *more: str) -> None:
    _announce(command)
    if subprocess.run([*FADEWATCH, *command.split(), *more], cwd=folder, check=False).returncode:
        raise UsageError(f"the demo has stopped at `{command}`")


def _compare(members: Sequence[_Member], *forecasts: dict[tuple[str, str], Health]) -> None:
    layout = "{:<14}{:<24}{:<24}{}".format
    print("\nDays left, with the 95 % interval:")
    print(layout("", "generic", _MODEL, "simulator's truth"))
    for member in members:
        old, new = (each[member.gateway, member.name] for each in forecasts)
        true_days = (member.end_s - (new.time or 0.0)) / DAY_S
        print(layout(f"{member.gateway}/{member.name}", _days(old), _days(new), round(true_days)))


def _days(health: Health) -> str:
    median, low, high = (
        "open" if days is None else f"{days:.0f}"
        for days in (health.rul_days, health.rul_low_days, health.rul_high_days)
    )
    return f"{median} ({low} to {high})"
