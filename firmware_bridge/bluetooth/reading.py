"""One poll of a Bluetooth BMS: find it, choose its driver, connect, read and let go."""

import asyncio
from collections.abc import Mapping
from typing import Any

from aiobmsble.utils import bms_cls, bms_identify
from bleak import BleakScanner
from bleak.exc import BleakError

from firmware_bridge.bluetooth.device import HANDSHAKING_DRIVERS
from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.device import AUTO, DeviceSpec
from firmware_bridge.errors import LinkError

_SUFFIX = "_bms"
_PROBES_ON_CELLS = ("GENERIC", "CELL", "CELL_MAX", "CELL_MIN")


async def read_once(address: str, device: DeviceSpec, scan_s: float) -> tuple[str, BmsFields]:
    """The driver's name, and what it read."""
    driver = None if device.protocol == AUTO else await _named_driver(device)
    found, advertisement = await _find(address, scan_s)
    driver = driver or await bms_identify(advertisement, address)
    if driver is None:
        raise LinkError(f"no driver recognises {address}: name one as protocol, such as jbd")
    name = _allowed(driver, device)
    try:
        async with driver(found) as bms:
            return name, _fields(await bms.async_update())
    except (BleakError, OSError, EOFError, ValueError) as error:
        raise LinkError(
            f"cannot read {address} as {name} ({type(error).__name__}): close the BMS's app, "
            "and check the distance and protocol"
        ) from error


async def _named_driver(device: DeviceSpec) -> Any:
    driver = await bms_cls(device.protocol.removesuffix(_SUFFIX) + _SUFFIX)
    if driver is None:
        raise LinkError(f'aiobmsble has no driver {device.protocol}: try protocol = "{AUTO}"')
    _allowed(driver, device)
    return driver


def _allowed(driver: Any, device: DeviceSpec) -> str:
    """The driver's name, if the settings allow what it sends."""
    name: str = driver.__module__.rpartition(".")[2].removesuffix(_SUFFIX)
    if name in HANDSHAKING_DRIVERS and not device.allow_handshake:
        raise LinkError(
            f"the {name} driver sends the BMS more than requests for data: "
            "to allow that, set allow_handshake = true"
        )
    return name


async def _find(address: str, scan_s: float) -> tuple[Any, Any]:
    """The device and its advertisement."""
    try:
        async with asyncio.timeout(scan_s), BleakScanner() as scanner:
            async for found, advertisement in scanner.advertisement_data():
                if found.address.upper() == address:
                    # The name, by which a driver is chosen, may come in a later packet.
                    await asyncio.sleep(min(1.0, scan_s / 10))
                    return scanner.discovered_devices_and_advertisement_data.get(
                        found.address, (found, advertisement)
                    )
    except TimeoutError:
        pass
    except (BleakError, OSError, EOFError) as error:
        raise LinkError(
            f"cannot use Bluetooth ({error}): start BlueZ, switch the adapter on, "
            "and put this user in the group bluetooth"
        ) from error
    raise LinkError(f"{address} is not heard: close the BMS's app, wake the BMS, or move closer")


def _fields(data: Mapping[str, Any]) -> BmsFields:
    """Problem codes are left out: each maker has its own, and many are normal states."""
    probes, cells = data.get("temp_values", ()), data.get("cell_voltages", ())
    is_one_string = len(data.get("packs", ())) <= 1 and data.get("pack_count", 1) <= 1
    on_cells = tuple(probe.value for probe in probes if probe.type.name in _PROBES_ON_CELLS)
    return BmsFields(
        voltage_v=data.get("voltage"),
        current_a=data.get("current"),
        soc_pct=data.get("battery_level"),
        remaining_ah=data.get("cycle_charge"),
        rated_ah=data.get("design_capacity") or None,
        cycles=data.get("cycles"),
        cell_v=tuple(cells) if cells and is_one_string else None,
        cell_min_v=min(cells) if cells and not is_one_string else None,
        cell_max_v=max(cells) if cells and not is_one_string else None,
        temperature_c=tuple(probe.value for probe in probes) or None,
        cell_temperature_c=on_cells or None,
    )
