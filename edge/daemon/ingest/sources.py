"""Opens the source that a port names. Each kind's library is loaded only when it is used."""

import re
from collections.abc import Sequence
from functools import partial

from paho.mqtt.client import Client

from edge.config.mqtt import MqttConfig
from edge.errors import UsageError
from edge.mqtt.connection import connect_newest
from firmware_bridge.device import DeviceSpec
from firmware_bridge.errors import LinkError
from firmware_bridge.events import Detected, Nameplates
from firmware_bridge.mqtt.parameters import PARAMETERS
from firmware_bridge.registry import BLUETOOTH, CAN, kind_of
from firmware_bridge.serial.capture import RawCapture
from firmware_bridge.source import Source


def open_source(
    port: str,
    devices: Sequence[DeviceSpec],
    *,
    broker: MqttConfig | None = None,
    remembered: Detected | None = None,
    nameplates: Nameplates | None = None,
    capture: RawCapture | None = None,
) -> Source:
    """`broker` is given for an MQTT port. Raises `LinkError` if the source's extra is missing."""
    kind = kind_of(port)
    if cure := kind.missing_extra:
        raise LinkError(cure)
    if broker:
        from firmware_bridge.mqtt.source import MqttSource

        return MqttSource(port, devices[0], partial(_connect, broker), remembered)
    if kind is CAN:
        from firmware_bridge.can.source import CanSource

        return CanSource(port, devices, remembered, nameplates)
    if kind is BLUETOOTH:
        from firmware_bridge.bluetooth.source import BluetoothSource

        return BluetoothSource(port, devices[0], nameplates)
    from firmware_bridge.serial.source import SerialSource

    return SerialSource(
        port, devices, remembered=remembered, nameplates=nameplates, capture=capture
    )


def _connect(broker: MqttConfig) -> Client:
    try:
        client = connect_newest(broker, max_packet_bytes=PARAMETERS.max_packet_bytes).client
    except UsageError as error:
        place = (
            " (a source's own go in [battery.broker])"
            if re.search(r"_file|login", str(error))
            else ""
        )
        raise LinkError(f"{error}{place}") from error
    client.loop_stop()
    return client
