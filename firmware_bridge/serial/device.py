"""Checks the settings of a serial port's devices, and lists the setups that they leave open."""

from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

from firmware_bridge.device import AUTO, DeviceSpec, check_protocol, check_same, names_of
from firmware_bridge.errors import BridgeError
from firmware_bridge.events import Detected
from firmware_bridge.protocols.family import Dialect, Family, PolledProtocol, StreamingProtocol
from firmware_bridge.protocols.registry import FAMILIES


@dataclass(frozen=True)
class Setup:
    """One combination of protocol, baud rate, address and dialect."""

    family: Family
    baud: int
    address: int | None = None
    """For devices whose settings give none."""
    dialect: Dialect | None = None

    @property
    def detected(self) -> Detected:
        return Detected(self.family.name, self.baud, self.address)


def check_serial_port(port: str, devices: Sequence[DeviceSpec]) -> None:
    _check_port_name(port)
    for device in devices:
        _check_device(device)
    check_same(port, devices, "protocol", "baud", "listen_only")
    names = names_of(devices)
    if devices[0].listen_only and port.lower().startswith("rfc2217:"):
        raise BridgeError(f"{names}: rfc2217 sends commands, so listen_only needs a socket:// port")
    if len({device.address is None for device in devices}) > 1:
        raise BridgeError(f"{names} share {port}: give each its address")
    if len({(device.address, device.pack or 1) for device in devices}) < len(devices):
        raise BridgeError(f"{names} share {port}: give each its own address or pack, or port")
    if not setups(port, devices):
        raise BridgeError(f"{names}: no protocol that can be on {port} has this address and pack")


def setups(port: str, devices: Sequence[DeviceSpec]) -> list[Setup]:
    """Every way that the settings leave open, the likeliest first."""
    protocols = {device.protocol for device in devices} - {AUTO} or FAMILIES.keys()
    set_bauds = tuple({device.baud for device in devices if device.baud})
    ranked = []
    for family in FAMILIES.values():
        if family.name in protocols and not any(_mismatch(family, each) for each in devices):
            bauds = set_bauds or family.bauds
            if port.lower().startswith("socket:"):
                bauds = bauds[:1]  # The adapter alone sets the baud rate.
            ranked += _ranked_setups(family, bauds, devices[0].address is not None)
    return [setup for _, setup in sorted(ranked, key=lambda pair: pair[0])]


def _ranked_setups(
    family: Family, bauds: Sequence[int], has_address: bool
) -> list[tuple[int, Setup]]:
    if isinstance(family, StreamingProtocol):
        return [(rank, Setup(family, baud)) for rank, baud in enumerate(bauds)]
    addresses = family.usual_addresses if family.addresses and not has_address else (None,)
    return [
        (baud_rank + address_rank + 2 * dialect_rank, Setup(family, baud, address, dialect))
        for baud_rank, baud in enumerate(bauds)
        for address_rank, address in enumerate(addresses)
        for dialect_rank, dialect in enumerate(family.dialects)
    ]


def _check_port_name(port: str) -> None:
    if "://" not in port:
        return
    try:
        url = urlsplit(port)
        usable = url.hostname and url.port
    except ValueError:
        usable = False
    if not usable:
        raise BridgeError(f"port {port}: a URL must be socket://HOST:PORT or rfc2217://HOST:PORT")


def _check_device(device: DeviceSpec) -> None:
    check_protocol(device, FAMILIES)
    if device.protocol != AUTO and (why := _mismatch(FAMILIES[device.protocol], device)):
        raise BridgeError(f"{device.name}: {why}")


def _mismatch(family: Family, device: DeviceSpec) -> str | None:
    addresses = family.addresses if isinstance(family, PolledProtocol) else ()
    if device.address is not None and device.address not in addresses:
        if not addresses:
            return f"{family.name} has no address: it takes one device a port"
        return f"{family.name} has no address {device.address}; the lowest is {addresses[0]}"
    if (device.pack or 1) > 1 and not (isinstance(family, PolledProtocol) and family.has_stacks):
        return f"a {family.name} reply holds one pack, so leave pack out"
    return None
