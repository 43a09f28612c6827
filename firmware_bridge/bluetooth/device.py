"""Checks the settings of a Bluetooth battery, and knows which drivers do more than ask for data."""

import re
from collections.abc import Sequence

from firmware_bridge.device import DeviceSpec, names_of
from firmware_bridge.errors import BridgeError

HANDSHAKING_DRIVERS = frozenset(
    {
        *("dpwrcore", "tdt"),  # They unlock the BMS, unasked.
        *("dometic", "ecoworthy", "humsienk", "pro", "pwrxtreme", "saftkiste", "x123smart"),
    }
)
"""Those that send start-up or keep-alive bytes, some unexplained. It holds for the release of
aiobmsble that pyproject.toml pins: go through the drivers again before moving the pin."""

_PORT = re.compile(r"ble://([0-9A-F]{2}(:[0-9A-F]{2}){5})", re.IGNORECASE)


def address_of(port: str) -> str:
    if not (found := _PORT.fullmatch(port)):
        raise BridgeError(f"port {port}: write the BMS's address, as in ble://A4:C1:37:00:11:22")
    return found[1].upper()


def check_bluetooth_port(port: str, devices: Sequence[DeviceSpec]) -> None:
    address_of(port)
    if len(devices) > 1:
        raise BridgeError(f"{names_of(devices)} share {port}: give each its own address")
    if not re.fullmatch(r"[a-z0-9_]{1,40}", devices[0].protocol):
        raise BridgeError(f"{devices[0].name}: protocol must be auto or a driver, such as jbd")
