"""What a daemon needs in a demo: its settings, and a battery that speaks on each of its ports."""

import json
import sys
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from pathlib import Path
from threading import Thread

import msgspec

from edge.demo.broker import HOST
from edge.pipeline.jobs import MonitorSettings
from firmware_bridge.sample import Sample
from firmware_bridge.simulator.player import play_lines
from firmware_bridge.simulator.terminal import VirtualPort

FADEWATCH = (sys.executable, "-P", "-m", "edge")
QUIET_S = 1.0


def write_settings(
    folder: Path,
    gateway: str,
    batteries: Mapping[str, MonitorSettings],
    broker_port: int,
    model_key: str | None = None,
) -> Path:
    """In a new folder, which also gets the state and the ports."""
    text = _lines({"gateway": gateway, "state_dir": str(folder / "state"), "model_key": model_key})
    text += "[mqtt]\n" + _lines({"host": HOST, "port": broker_port})
    for name, settings in batteries.items():
        monitor = msgspec.to_builtins(settings)
        battery = monitor.pop("battery") | monitor
        if Path(settings.model).is_dir():
            battery["model"] = str(Path(settings.model).resolve())
        text += "[[battery]]\n"
        text += _lines(
            {"name": name, "port": str(_port(folder, name)), "protocol": "line", **battery}
        )
    folder.mkdir()
    path = folder / "fadewatch.toml"
    path.write_text(text, encoding="utf-8")
    return path


def start_playing(folder: Path, battery: str, samples: Iterable[Sample]) -> Future[None]:
    """The future is done once the daemon has read the last sample."""
    played: Future[None] = Future()

    def play() -> None:
        try:
            with VirtualPort(_port(folder, battery)) as port:
                play_lines(port, samples, speed=0)
                # The daemon may have read the last lines without having dealt with them.
                time.sleep(QUIET_S)
        except Exception as error:
            played.set_exception(error)
        else:
            played.set_result(None)

    Thread(target=play, daemon=True).start()
    return played


def _port(folder: Path, battery: str) -> Path:
    return folder / f"{battery}.port"


def _lines(table: dict[str, object]) -> str:
    # JSON's strings and numbers are TOML's too.
    return "".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
        for key, value in table.items()
        if value is not None
    )
