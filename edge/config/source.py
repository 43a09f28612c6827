"""The part of a [[battery]] table that says where its readings come from."""

from pathlib import Path
from typing import Any

from msgspec import Struct

from edge.config.mqtt import MqttConfig, mqtt_from
from edge.config.values import Text, convert_table, resolve_path
from edge.errors import UsageError
from firmware_bridge.device import TopicSpec
from firmware_bridge.errors import BridgeError
from firmware_bridge.mqtt.device import broker_address
from firmware_bridge.registry import MQTT, SERIAL, kind_of

_BROKER_TABLE = "[battery.broker]"


class BrokerLogin(Struct):
    username: Text | None = None
    password_file: Text | None = None
    ca_file: Text | None = None
    cert_file: Text | None = None
    key_file: Text | None = None


def with_source_resolved(
    table: dict[str, Any], output: MqttConfig, folder: Path, where: str
) -> dict[str, Any]:
    """The table with its source's defaults, and its `topics` and `broker` in their full form."""
    port = table.get("port")
    if not isinstance(port, str) or not port:
        return table
    try:
        kind = kind_of(port)
        table = {**kind.defaults, **table}
        if kind is MQTT:
            table["broker"] = source_broker(port, table.get("broker", {}), output, folder)
        elif "broker" in table:
            raise UsageError(f"{_BROKER_TABLE} is for a port that starts with mqtt://")
        if kind is not SERIAL and table.get("capture_mb"):
            raise UsageError("capture_mb is for a serial port; record_mb works on any")
        if isinstance(topics := table.get("topics"), dict):
            table["topics"] = {column: _topic(column, entry) for column, entry in topics.items()}
    except (BridgeError, UsageError) as error:
        raise UsageError(f"{where}{error}") from error
    if "://" not in port:
        table["port"] = resolve_path(port, folder)
    return table


def source_broker(port: str, login: object, output: MqttConfig, folder: Path) -> MqttConfig:
    """The login of [mqtt] is only ever sent to the broker of [mqtt]."""
    if not isinstance(login, dict):
        raise UsageError(f"broker must be a table, {_BROKER_TABLE}; its address goes in port")
    convert_table(login, BrokerLogin, f"{_BROKER_TABLE}: ")
    outputs_address = output.host, output.port, output.tls
    host, number, tls = address = broker_address(port) or outputs_address
    if address == outputs_address:
        if not login:
            return output
        login = ({"ca_file": output.ca_file} if output.ca_file else {}) | login
    if not tls and login.keys() & {"ca_file", "cert_file", "key_file"}:
        raise UsageError(f"{_BROKER_TABLE} names a certificate, so port must start with mqtts://")
    if "username" in login and "password_file" not in login:
        # Without one, the systemd credential that is meant for [mqtt] would be used.
        raise UsageError(f"{_BROKER_TABLE}: username needs password_file")
    return mqtt_from({"host": host, "port": number, "tls": tls, **login}, folder, _BROKER_TABLE)


def _topic(column: str, entry: object) -> TopicSpec:
    table = entry if isinstance(entry, dict) else {"topic": entry}
    return convert_table(table, TopicSpec, f"[battery.topics] {column[:40]}: ")
