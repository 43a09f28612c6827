"""The settings file: read, checked, and with every default filled in."""

import os
import re
import socket
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from edge.config.hints import explain_syntax, explain_value, suggestion
from edge.errors import UsageError
from edge.pipeline.jobs import MonitorSettings
from firmware_bridge.errors import BridgeError
from firmware_bridge.serial.device import AUTO, DeviceSpec, check_port
from models.battery import CHEMISTRIES, Chemistry, describe_battery
from models.bundle import DEFAULT_MODEL, shipped_models
from models.errors import ModelError
from models.forecast.registry import DEFAULT_METHOD, METHODS

DEFAULT_CONFIG = Path("/etc/fadewatch/fadewatch.toml")
DEFAULT_STATE_DIR = "/var/lib/fadewatch"
MAX_BATTERIES = 256
MAX_PORTS = 128
MAX_FILE_BYTES = 1 << 20

_NAME = re.compile(r"\w([\w .,'()-]{0,62}[\w.')-])?")
_TOPIC = re.compile(r"[^\s#+$/]+(/[^\s#+/]+)*")

Seconds = Annotated[float, Meta(ge=0.01, le=86_400)]
Megabytes = Annotated[float, Meta(ge=0, le=1e6)]
Text = Annotated[str, Meta(min_length=1, max_length=4096, pattern=r"^[^\x00-\x1f\x7f]*\Z")]
S = TypeVar("S", bound=Struct)


class MqttConfig(Struct, frozen=True, kw_only=True):
    host: Text = "localhost"
    port: Annotated[int, Meta(ge=1, le=65_535)] = 1883
    """8883 by default under TLS."""
    username: Text | None = None
    password_file: Text | None = None
    tls: bool = False
    """On by default when a certificate is named."""
    ca_file: Text | None = None
    cert_file: Text | None = None
    key_file: Text | None = None
    topic_prefix: Text = "fadewatch"
    keepalive_s: Annotated[int, Meta(ge=2, le=3600)] = 30
    telemetry_interval_s: Seconds = 5.0
    discovery: bool = True
    discovery_prefix: Text = "homeassistant"
    birth_topic: Text = "homeassistant/status"


class BatteryConfig(Struct, frozen=True, kw_only=True):
    name: str
    port: Text
    chemistry: Chemistry
    rated_ah: float
    protocol: str = AUTO
    cells: int = 1
    eol_ah: float | None = None
    empty_v: float | None = None
    full_v: float | None = None
    rated_cycles: float | None = None
    initial_cycles: float = 0.0
    model: Text = DEFAULT_MODEL
    method: str = DEFAULT_METHOD
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    baud: int | None = None
    address: int | None = None
    pack: int | None = None
    pack_id: Text | None = None
    invert_current: bool = False
    poll_s: float = 1.0
    current_scale: float = 1.0
    capacity_scale: float = 1.0
    lost_after_s: Seconds | None = None
    """By default it follows how often the device speaks."""
    record_mb: Megabytes = 0.0
    capture_mb: Megabytes = 0.0

    def device(self) -> DeviceSpec:
        return msgspec.convert(self, DeviceSpec, from_attributes=True)

    def monitor_settings(self) -> MonitorSettings:
        battery = describe_battery(
            self.rated_ah,
            eol_ah=self.eol_ah,
            chemistry=self.chemistry,
            cells=self.cells,
            empty_v=self.empty_v,
            full_v=self.full_v,
            rated_cycles=self.rated_cycles,
            initial_cycles=self.initial_cycles,
        )
        return MonitorSettings(
            battery=battery, model=self.model, method=self.method, seed=self.seed
        )


class Config(Struct, frozen=True, kw_only=True):
    """Paths in it are absolute."""

    gateway: str
    state_dir: Path
    mqtt: MqttConfig
    batteries: tuple[BatteryConfig, ...]

    @property
    def recordings(self) -> Path:
        return self.state_dir / "recordings"

    def ports(self) -> dict[str, list[BatteryConfig]]:
        """The batteries on each port."""
        ports: dict[str, list[BatteryConfig]] = {}
        for battery in self.batteries:
            ports.setdefault(battery.port, []).append(battery)
        return ports


class _TopLevel(Struct, kw_only=True):
    gateway: str | None = None
    state_dir: Text | None = None
    mqtt: dict[str, Any] = {}
    battery: list[dict[str, Any]] = []


def load_config(path: Path) -> Config:
    """Raise `UsageError` for a file that cannot be used. Relative paths start at its folder."""
    try:
        return parse_config(_read_text(path), path.absolute().parent)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from error


def parse_config(text: str, folder: Path) -> Config:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"not valid TOML: {explain_syntax(text, str(error))}") from error
    top = _convert(document, _TopLevel, "")
    if not top.battery:
        raise UsageError("no battery is named: add a [[battery]] table")
    if len(top.battery) > MAX_BATTERIES:
        raise UsageError(f"{len(top.battery)} batteries are named; the limit is {MAX_BATTERIES}")
    gateway = default_gateway() if top.gateway is None else top.gateway
    check_name(gateway, "gateway")
    state_dir = top.state_dir or os.environ.get("STATE_DIRECTORY") or DEFAULT_STATE_DIR
    config = Config(
        gateway=gateway,
        state_dir=Path(_resolve(state_dir, folder)),
        mqtt=mqtt_from(top.mqtt, folder),
        batteries=tuple(_battery(table, n, folder) for n, table in enumerate(top.battery, 1)),
    )
    _check_batteries_differ(config)
    _check_ports(config)
    return config


def default_gateway() -> str:
    return socket.gethostname().partition(".")[0]


def check_name(name: str, setting: str) -> None:
    """A name becomes one topic level and part of a file's name, so it must be safe as both."""
    # In many scripts a letter carries marks that are characters of their own.
    letters = "".join("a" if unicodedata.category(char)[0] == "M" else char for char in name)
    if not _NAME.fullmatch(letters):
        raise UsageError(
            f"{setting} {name[:80]!r} cannot be used in a topic: start with a letter or digit, "
            "and use up to 64 letters, digits, spaces and _ - . , ' ( )"
        )


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read the settings: {error.strerror}") from error
    if len(content) > MAX_FILE_BYTES:
        raise UsageError(f"too large for a settings file; the limit is {MAX_FILE_BYTES >> 20} MB")
    # Windows editors save with a byte order mark, as UTF-16, or in their own code page.
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeError:
        text = content.decode("cp1252", errors="replace")
    # Text that is copied from a web page brings no-break spaces.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def mqtt_from(table: dict[str, Any], folder: Path) -> MqttConfig:
    certificates = [key for key in ("ca_file", "cert_file", "key_file") if key in table]
    table = {"tls": bool(certificates), **table}
    mqtt = _convert({"port": 8883 if table["tls"] else 1883, **table}, MqttConfig, "[mqtt]: ")
    if certificates and not mqtt.tls:
        raise UsageError(f"[mqtt]: {certificates[0]} is set, but tls is false")
    if mqtt.key_file and not mqtt.cert_file:
        raise UsageError("[mqtt]: key_file needs cert_file")
    if mqtt.password_file and not mqtt.username:
        raise UsageError("[mqtt]: password_file needs username")
    if re.search(r"[\s/]", mqtt.host) or mqtt.host.count(":") == 1:
        raise UsageError(f"[mqtt]: host is a bare name or address, with no port: not {mqtt.host!r}")
    for key in ("topic_prefix", "discovery_prefix", "birth_topic"):
        if not _TOPIC.fullmatch(getattr(mqtt, key)):
            raise UsageError(f"[mqtt]: {key} must be a topic with no spaces, +, # or empty level")
    files = [key for key in ("password_file", *certificates) if key in table]
    return replace(mqtt, **{key: _secret_path(table[key], folder) for key in files})


def _battery(table: dict[str, Any], number: int, folder: Path) -> BatteryConfig:
    name = table.get("name")
    where = f"battery {name[:80]!r}: " if isinstance(name, str) else f"battery {number}: "
    table = dict(table)
    for key, choices in (("chemistry", CHEMISTRIES), ("method", METHODS)):
        if isinstance(word := table.get(key), str):
            table[key] = word.lower()
            if word.lower() not in choices:
                raise UsageError(f"{where}unknown {key} {word!r}: {suggestion(word, choices)}")
    if type(table.get("pack_id")) is int:
        table["pack_id"] = str(table["pack_id"])
    battery = _convert(table, BatteryConfig, where)
    check_name(battery.name, "the battery name")
    try:
        battery.monitor_settings()
    except ModelError as error:
        raise UsageError(f"{where}{error}") from error
    battery = replace(battery, protocol=battery.protocol.lower())
    if "://" not in battery.port:
        battery = replace(battery, port=_resolve(battery.port, folder))
    return replace(battery, model=_model(battery.model, folder, where))


def _model(name: str, folder: Path, where: str) -> str:
    shipped, path = shipped_models(), _resolve(name, folder)
    if name in shipped:
        return name
    # Any other absent folder is one battery's fault, and must not stop the rest or an export.
    if get_close_matches(name.lower(), shipped) and not Path(path).exists():
        advice = suggestion(name, shipped)
        raise UsageError(f"{where}no folder or shipped model is named {name!r}: {advice}")
    return path


def _check_batteries_differ(config: Config) -> None:
    for setting in ("name", "pack_id"):
        for value, count in Counter(getattr(each, setting) for each in config.batteries).items():
            if value is not None and count > 1:
                raise UsageError(f"{count} batteries have the {setting} {value!r}: use each once")


def _check_ports(config: Config) -> None:
    if len(config.ports()) > MAX_PORTS:
        raise UsageError(f"{len(config.ports())} ports are named; the limit is {MAX_PORTS}")
    try:
        for port, batteries in config.ports().items():
            check_port(port, [battery.device() for battery in batteries])
    except BridgeError as error:
        raise UsageError(str(error)) from error


def _convert(table: Mapping[str, Any], layout: type[S], where: str) -> S:
    for key in table:
        if key not in layout.__struct_fields__:
            raise UsageError(f"{where}unknown setting {key!r}: {_where_it_belongs(key, layout)}")
    try:
        return msgspec.convert(table, layout)
    except msgspec.ValidationError as error:
        raise UsageError(where + explain_value(str(error))) from error


def _where_it_belongs(key: str, layout: type[Struct]) -> str:
    if key == "password":
        return "put the password in a file, and name that with password_file under [mqtt]"
    places: dict[type[Struct], str] = {
        _TopLevel: "at the top, before any table",
        MqttConfig: "under [mqtt]",
        BatteryConfig: "under [[battery]]",
    }
    for other, place in places.items():
        if key in other.__struct_fields__:
            return f"it belongs {place}"
    return suggestion(key, layout.__struct_fields__)


def _secret_path(path: str, folder: Path) -> str:
    """A bare name is first looked for among systemd's credentials."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and (Path(credentials) / path).is_file():
        folder = Path(credentials)
    return _resolve(path, folder)


def _resolve(path: str, folder: Path) -> str:
    # Links stay as they are: a by-id name must be followed anew each time that the port opens.
    return str(folder / os.path.expanduser(path))  # noqa: PTH111 (Path's raises for an unknown user)
