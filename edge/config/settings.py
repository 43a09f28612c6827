"""The settings file: read, checked, and with every default filled in."""

import os
import re
import socket
from collections import Counter
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from edge.config.bank import BankConfig, bank_tables
from edge.config.battery import BatteryConfig, battery_table
from edge.config.mqtt import MqttConfig, mqtt_from
from edge.config.source import BrokerLogin
from edge.config.toml_file import parse_toml, read_text
from edge.config.values import Text, UnknownSettingError, check_name, convert_table, resolve_path
from edge.errors import UsageError
from firmware_bridge.errors import BridgeError
from firmware_bridge.registry import check_port
from models.battery import Battery

DEFAULT_CONFIG = Path("/etc/fadewatch/fadewatch.toml")
DEFAULT_STATE_DIR = "/var/lib/fadewatch"
MAX_BATTERIES = 256
MAX_PORTS = 128

_PUBLIC_KEY = re.compile(r"[A-Za-z0-9+/]{43}=")


class Config(Struct, frozen=True, kw_only=True):
    """Paths in it are absolute."""

    gateway: str
    state_dir: Path
    mqtt: MqttConfig
    batteries: tuple[BatteryConfig, ...]
    banks: tuple[BankConfig, ...] = ()
    model_key: str | None = None

    @property
    def recordings(self) -> Path:
        return self.state_dir / "recordings"

    @property
    def names(self) -> list[str]:
        """Of the batteries and the banks, which all have topics of their own."""
        return [battery.name for battery in self.batteries] + [bank.name for bank in self.banks]

    def packs_of(self, bank: BankConfig) -> dict[str, Battery]:
        by_name = {battery.name: battery for battery in self.batteries}
        return {pack: by_name[pack].monitor_settings().battery for pack in bank.batteries}

    def ports(self) -> dict[str, list[BatteryConfig]]:
        """The batteries of each source, by its name."""
        ports: dict[str, list[BatteryConfig]] = {}
        for battery in self.batteries:
            ports.setdefault(battery.source_name, []).append(battery)
        return ports


class _TopLevel(Struct, kw_only=True):
    gateway: str | None = None
    state_dir: Text | None = None
    model_key: str | None = None
    mqtt: dict[str, Any] = {}
    battery: list[dict[str, Any]] = []
    bank: list[dict[str, Any]] = []


_PLACES: dict[type[Struct], str] = {
    _TopLevel: "at the top, before any table",
    MqttConfig: "under [mqtt]",
    BatteryConfig: "under [[battery]]",
    BankConfig: "under [[bank]]",
}


def load_config(path: Path) -> Config:
    """Raise `UsageError` for a file that cannot be used. Relative paths start at its folder."""
    try:
        return parse_config(read_text(path), path.absolute().parent)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from error


def parse_config(text: str, folder: Path) -> Config:
    try:
        return _config_from(parse_toml(text), folder)
    except UnknownSettingError as error:
        if advice := _where_it_belongs(error.key, error.where):
            raise UnknownSettingError(error.where, error.key, advice) from error
        raise


def _config_from(document: dict[str, Any], folder: Path) -> Config:
    top = convert_table(document, _TopLevel, "")
    if not top.battery:
        raise UsageError("no battery is named: add a [[battery]] table")
    if len(top.battery) > MAX_BATTERIES:
        raise UsageError(f"{len(top.battery)} batteries are named; the limit is {MAX_BATTERIES}")
    gateway = default_gateway() if top.gateway is None else top.gateway
    check_name(gateway, "gateway")
    if top.model_key is not None and not _PUBLIC_KEY.fullmatch(top.model_key):
        raise UsageError("model_key must be the 44 characters that `fadewatch deploy` prints")
    state_dir = top.state_dir or os.environ.get("STATE_DIRECTORY") or DEFAULT_STATE_DIR
    mqtt = mqtt_from(top.mqtt, folder)
    config = Config(
        gateway=gateway,
        state_dir=Path(resolve_path(state_dir, folder)),
        mqtt=mqtt,
        model_key=top.model_key,
        batteries=tuple(
            battery_table(table, n, folder, mqtt) for n, table in enumerate(top.battery, 1)
        ),
    )
    _check_batteries_differ(config)
    _check_ports(config)
    return replace(config, banks=bank_tables(top.bank, config.batteries))


def default_gateway() -> str:
    return socket.gethostname().partition(".")[0]


def _check_batteries_differ(config: Config) -> None:
    for setting in ("name", "pack_id"):
        for value, count in Counter(getattr(each, setting) for each in config.batteries).items():
            if value is not None and count > 1:
                raise UsageError(f"{count} batteries have the {setting} {value!r}: use each once")


def _check_ports(config: Config) -> None:
    if len(config.ports()) > MAX_PORTS:
        raise UsageError(f"{len(config.ports())} ports are named; the limit is {MAX_PORTS}")
    try:
        for port in dict.fromkeys(battery.port for battery in config.batteries):
            check_port(port, [each.device() for each in config.batteries if each.port == port])
    except BridgeError as error:
        raise UsageError(str(error)) from error


def _where_it_belongs(key: str, where: str) -> str | None:
    if key == "password":
        return "put the password in a file, and name that with password_file"
    if key == "batteries" and not where:
        return None  # A slip for [[battery]], rather than the key of [[bank]].
    if key in BrokerLogin.__struct_fields__ and where.startswith("battery"):
        return "it belongs under [mqtt], or for an MQTT source under [battery.broker]"
    for layout, place in _PLACES.items():
        if key in layout.__struct_fields__:
            return f"it belongs {place}"
    return None
