"""The kinds of source: which one a `port` names, and whether its settings fit."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec

from msgspec import structs

from firmware_bridge.bluetooth.device import check_bluetooth_port
from firmware_bridge.can.device import check_can_port
from firmware_bridge.device import DeviceSpec
from firmware_bridge.errors import BridgeError
from firmware_bridge.mqtt.device import check_mqtt_port
from firmware_bridge.serial.device import check_serial_port


@dataclass(frozen=True, kw_only=True)
class SourceKind:
    name: str
    schemes: tuple[str, ...]
    check: Callable[[str, Sequence[DeviceSpec]], None]
    """Takes a port and all of its devices."""
    settings: tuple[str, ...]
    """Those that it takes of the settings that only some kinds take."""
    defaults: Mapping[str, float] = field(default_factory=dict)
    library: str | None = None
    """A module that only the extra of the kind's name installs."""
    oldest_python: tuple[int, int] = (3, 11)

    @property
    def missing_extra(self) -> str | None:
        """What must be installed before it can be used."""
        if self.library is None or self.library in sys.modules or find_spec(self.library):
            return None
        if sys.version_info < self.oldest_python:
            needed = ".".join(map(str, self.oldest_python))
            return f"{self.name} needs Python {needed} or later, which Pi OS has from Trixie on"
        extra = self.name.lower()
        return (
            f"{self.name} needs an extra: run deploy/install.sh --with-{extra}, "
            f'or pip install ".[{extra}]" in the clone'
        )


SERIAL = SourceKind(
    name="a serial port",
    schemes=("socket", "rfc2217"),
    check=check_serial_port,
    settings=("baud", "address", "pack", "poll_s", "listen_only"),
)
MQTT = SourceKind(
    name="MQTT", schemes=("mqtt", "mqtts"), check=check_mqtt_port, settings=("base_topic", "topics")
)
CAN = SourceKind(
    name="CAN",
    schemes=("can", "slcan"),
    check=check_can_port,
    settings=("baud", "address", "instance", "listen_only"),
    library="can",
)
BLUETOOTH = SourceKind(
    name="Bluetooth",
    schemes=("ble",),
    check=check_bluetooth_port,
    settings=("poll_s", "allow_handshake"),
    # The pause lets the owner's app connect, and one failed connection takes up to 81 s.
    defaults={"poll_s": 30.0, "lost_after_s": 300.0},
    library="aiobmsble",
    oldest_python=(3, 12),
)
KINDS = (SERIAL, MQTT, CAN, BLUETOOTH)

_LIMITS = {
    "baud": (300, 4_000_000),
    "address": (0, 255),
    "instance": (0, 252),
    "pack": (1, 64),
    "poll_s": (0.01, 60),
    "current_scale": (0.001, 1000),
    "capacity_scale": (0.001, 1000),
}


def kind_of(port: str) -> SourceKind:
    scheme, is_url, _ = port.lower().partition("://")
    if not is_url:
        return SERIAL
    for kind in KINDS:
        if scheme in kind.schemes:
            return kind
    raise BridgeError(
        f"port: {scheme[:20]}:// is unknown: a URL must be mqtt://, can://, slcan://, ble://, "
        "socket://HOST:PORT or rfc2217://HOST:PORT"
    )


def check_port(port: str, devices: Sequence[DeviceSpec]) -> None:
    """Raise `BridgeError` unless these devices can be read on this one port."""
    if not port or not port.isprintable():
        raise BridgeError("port must be a device such as /dev/ttyUSB0, or a URL such as mqtt://")
    kind = kind_of(port)
    for device in devices:
        _check_settings(device, kind)
    kind.check(port, devices)


def _check_settings(device: DeviceSpec, kind: SourceKind) -> None:
    defaults = DeviceSpec(name=device.name)
    for setting, value in structs.asdict(device).items():
        if value == getattr(defaults, setting):
            continue
        takers = [other.name for other in KINDS if setting in other.settings]
        if takers and kind.name not in takers:
            raise BridgeError(
                f"{device.name}: {setting} is for {' or '.join(takers)}, not for {kind.name}"
            )
        if setting in _LIMITS and not _LIMITS[setting][0] <= value <= _LIMITS[setting][1]:
            low, high = _LIMITS[setting]
            raise BridgeError(f"{device.name}: {setting} must be from {low} to {high}, not {value}")
