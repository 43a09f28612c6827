"""What a daemon needs in a demo: its settings, and a battery that speaks on each of its ports."""

import sys
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from datetime import UTC, date, datetime
from pathlib import Path
from threading import Thread

from msgspec.structs import asdict

from edge.config.template import toml_line
from edge.demo.broker import HOST
from edge.pipeline.settings import MonitorSettings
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
    top = {"gateway": gateway, "state_dir": str(folder / "state"), "model_key": model_key}
    text = _table("", top) + _table("[mqtt]", {"host": HOST, "port": broker_port})
    for name, settings in batteries.items():
        text += _battery_tables(name, _port(folder, name), settings)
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


def _battery_tables(name: str, port: Path, settings: MonitorSettings) -> str:
    battery, model = asdict(settings.battery), Path(settings.model)
    battery["installed"] = _date(battery.pop("installed_s"))
    battery |= {"name": name, "port": str(port), "protocol": "line"}
    battery |= {"method": settings.method, "seed": settings.seed}
    battery["model"] = str(model.resolve()) if model.is_dir() else settings.model
    text = _table("[[battery]]", battery)
    if settings.warranty:
        text += _table("[battery.warranty]", asdict(settings.warranty))
    for change in settings.changes:
        dated = {"date": _date(change.time_s), "rated_ah": change.rated_ah}
        text += _table("[[battery.changes]]", dated)
    return text


def _date(time_s: float | None) -> date | None:
    return None if time_s is None else datetime.fromtimestamp(time_s, UTC).date()


def _table(heading: str, values: Mapping[str, object]) -> str:
    given = (toml_line(key, value) for key, value in values.items() if value is not None)
    return "\n".join((heading, *given, ""))
