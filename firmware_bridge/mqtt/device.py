"""Checks the settings of a battery that is read from a broker."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import urlsplit

from firmware_bridge.device import AUTO, DeviceSpec, TopicSpec, check_protocol
from firmware_bridge.errors import BridgeError
from firmware_bridge.mqtt import venus
from firmware_bridge.mqtt.presets import (
    CELL_COLUMN,
    COLUMNS,
    CURRENT,
    POWER,
    PRESETS,
    TOPICS,
    VENUS,
    VOLTAGE,
)

_ONE_TOPIC = re.compile(r"[^+#\x00-\x1f\x7f]{1,1024}")


class BrokerAddress(NamedTuple):
    host: str
    port: int
    tls: bool


def broker_address(port: str) -> BrokerAddress | None:
    """None for the bare mqtt://, which is the broker that gets the results."""
    if port.lower() == "mqtt://":
        return None
    if "@" in port:
        # The URL is not quoted, since it may hold a password.
        raise BridgeError("port: put the login in [battery.broker], as username and password_file")
    try:
        url = urlsplit(port)
        tls = url.scheme == "mqtts"
        if url.hostname and url.port != 0 and url.path in ("", "/") and not url.query:
            return BrokerAddress(url.hostname, url.port or (8883 if tls else 1883), tls)
    except ValueError:
        pass
    raise BridgeError(f"port {port}: write mqtt://, mqtt://HOST:PORT or mqtts://HOST:PORT")


def check_mqtt_port(port: str, devices: Sequence[DeviceSpec]) -> None:
    broker_address(port)
    for device in devices:
        check_protocol(device, [TOPICS, *PRESETS])
        try:
            if device.topics or device.protocol == TOPICS:
                _check_topics(device)
            elif device.base_topic is not None:
                _check_base_topic(device.protocol, device.base_topic)
        except BridgeError as error:
            raise BridgeError(f"{device.name}: {error}") from error
    with_presets = [device for device in devices if not device.topics]
    for place, one in enumerate(with_presets):
        for other in with_presets[:place]:
            if _may_be_the_same(one, other):
                raise BridgeError(
                    f"{other.name} and {one.name} could read the same topics: "
                    "give each its protocol and its own base_topic"
                )


def _may_be_the_same(one: DeviceSpec, other: DeviceSpec) -> bool:
    if one.protocol != other.protocol:
        return AUTO in (one.protocol, other.protocol)
    bases = one.base_topic, other.base_topic
    return None in bases or bases[0] == bases[1]


def _check_base_topic(protocol: str, base_topic: str) -> None:
    if protocol == AUTO:
        raise BridgeError(f"base_topic needs a protocol: one of {', '.join(PRESETS)}")
    if not _ONE_TOPIC.fullmatch(base_topic):
        raise BridgeError("base_topic must be a topic with no + or #")
    if protocol == VENUS.name and not venus.BASE_TOPIC.fullmatch(base_topic):
        raise BridgeError("Venus OS's base_topic is N/<portal id>/battery/<instance>")


def _check_topics(device: DeviceSpec) -> None:
    if device.protocol in PRESETS or device.base_topic:
        raise BridgeError(f'[battery.topics] goes with protocol = "{TOPICS}", and no base_topic')
    for column, spec in device.topics.items():
        if column not in COLUMNS and not CELL_COLUMN.fullmatch(column):
            known = ", ".join(COLUMNS)
            raise BridgeError(f"[battery.topics] has no {column[:40]!r}: use {known} or cell1_v")
        _check_topic(column, spec)
    if VOLTAGE not in device.topics or device.topics.keys().isdisjoint((CURRENT, POWER)):
        raise BridgeError(f"[battery.topics] must name {VOLTAGE}, and {CURRENT} or {POWER}")


def _check_topic(column: str, spec: TopicSpec) -> None:
    topic, has_path, path = spec.topic.partition("#")
    if not _ONE_TOPIC.fullmatch(topic) or (has_path and not all(path.split("."))):
        raise BridgeError(f"{column} must be one topic with no wildcard, or topic#path.in.its.json")
    if not (spec.scale and math.isfinite(spec.scale) and math.isfinite(spec.offset)):
        raise BridgeError(f"{column}: scale and offset must be numbers, and scale not 0")
    if spec.max_age_s is not None and not spec.max_age_s > 0:
        raise BridgeError(f"{column}: max_age_s must be above 0")
