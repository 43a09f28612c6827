"""The CAN protocols, and a check of the settings of the batteries on a bus."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from firmware_bridge.can import low_voltage, nmea2000
from firmware_bridge.can.frame import FrameDecoder
from firmware_bridge.device import AUTO, DeviceSpec, check_protocol, check_same, names_of
from firmware_bridge.errors import BridgeError


class CanProtocol(NamedTuple):
    decoder: Callable[[], FrameDecoder]
    bitrates: tuple[int, ...]
    """The usual one first."""


CAN_PROTOCOLS = {
    low_voltage.NAME: CanProtocol(low_voltage.LowVoltageDecoder, (500_000, 250_000)),
    nmea2000.NAME: CanProtocol(nmea2000.Nmea2000Decoder, (250_000,)),
}

_PORT = re.compile(r"can://(?P<interface>\w[\w.-]{0,14})|slcan://(?P<path>/[^@]+)", re.IGNORECASE)
_SLCAN_BITRATES = (125_000, 250_000, 500_000, 1_000_000)


def interface_of(port: str) -> str | None:
    """The SocketCAN interface that the port names, if it does."""
    return found["interface"] if (found := _PORT.fullmatch(port)) else None


def adapter_of(port: str) -> str | None:
    """The serial device of the slcan adapter that the port names, if it does."""
    return found["path"] if (found := _PORT.fullmatch(port)) else None


def check_can_port(port: str, devices: Sequence[DeviceSpec]) -> None:
    if not _PORT.fullmatch(port):
        raise BridgeError(f"port {port}: write can://can0, or slcan:///dev/ttyACM0")
    for device in devices:
        check_protocol(device, CAN_PROTOCOLS)
        if device.baud and interface_of(port):
            raise BridgeError(f"{device.name}: set the bit rate of {port} with ip link, not baud")
        if device.baud not in (None, *_SLCAN_BITRATES):
            rates = ", ".join(map(str, _SLCAN_BITRATES))
            raise BridgeError(f"{device.name}: baud is the bus's bit rate: one of {rates}")
        has_place = device.instance is not None or device.address is not None
        if device.protocol == low_voltage.NAME and has_place:
            raise BridgeError(f"{device.name}: {device.protocol} has no instance or address")
    check_same(port, devices, "baud")
    places = {
        (device.instance, device.address) for device in devices if device.instance is not None
    }
    if len(devices) > 1 and len(places) < len(devices):
        names = names_of(devices)
        raise BridgeError(f"{names} share {port}: only nmea2000 allows it; give each its instance")


def protocols_of(devices: Sequence[DeviceSpec]) -> list[CanProtocol]:
    named = {device.protocol for device in devices}
    return [each for name, each in CAN_PROTOCOLS.items() if not named.isdisjoint((name, AUTO))]
