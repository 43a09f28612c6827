"""The [mqtt] table: the broker that gets the results."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Struct
from msgspec.structs import replace

from edge.config.values import Seconds, Text, convert_table, resolve_path
from edge.errors import UsageError

_TOPIC = re.compile(r"[^\s#+$/]+(/[^\s#+/]+)*")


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


def mqtt_from(table: dict[str, Any], folder: Path, heading: str = "[mqtt]") -> MqttConfig:
    certificates = [key for key in ("ca_file", "cert_file", "key_file") if key in table]
    table = {"tls": bool(certificates), **table}
    mqtt = convert_table(
        {"port": 8883 if table["tls"] else 1883, **table}, MqttConfig, f"{heading}: "
    )
    if certificates and not mqtt.tls:
        raise UsageError(f"{heading}: {certificates[0]} is set, but tls is false")
    if mqtt.key_file and not mqtt.cert_file:
        raise UsageError(f"{heading}: key_file needs cert_file")
    if mqtt.password_file and not mqtt.username:
        raise UsageError(f"{heading}: password_file needs username")
    if re.search(r"[\s/]", mqtt.host) or mqtt.host.count(":") == 1:
        raise UsageError(
            f"{heading}: host is a bare name or address, with no port: not {mqtt.host!r}"
        )
    for key in ("topic_prefix", "discovery_prefix", "birth_topic"):
        if not _TOPIC.fullmatch(getattr(mqtt, key)):
            raise UsageError(
                f"{heading}: {key} must be a topic with no spaces, +, # or empty level"
            )
    files = [key for key in ("password_file", *certificates) if key in table]
    return replace(mqtt, **{key: _secret_path(table[key], folder) for key in files})


def _secret_path(path: str, folder: Path) -> str:
    """A bare name is first looked for among systemd's credentials."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and (Path(credentials) / path).is_file():
        folder = Path(credentials)
    return resolve_path(path, folder)
