"""One second of a simulated battery's CAN frames, as an slcan adapter passes them on."""

from collections.abc import Callable

from firmware_bridge.can import low_voltage, nmea2000
from firmware_bridge.can.frame import Frame
from firmware_bridge.simulator.bms.gauge import PackState, signed, unsigned
from firmware_bridge.units import ZERO_C_IN_K

_PACK_LOW_BIT = 0x04
_NMEA_SENDER = 0x23


def _signed(*values: float) -> bytes:
    return b"".join(signed(2, value)[::-1] for value in values)


def _unsigned(*values: float) -> bytes:
    return b"".join(unsigned(2, value)[::-1] for value in values)


def _low_voltage(pack: PackState) -> list[Frame]:
    celsius = pack.temperature_c[0]
    return [
        Frame(0x35E, b"PYLON   "),
        Frame(0x355, _unsigned(pack.soc_pct, 100)),
        Frame(0x359, bytes([_PACK_LOW_BIT * pack.cut_off, 0, 0, 0, 1]) + b"PN"),
        Frame(0x373, _unsigned(1000 * min(pack.cell_v), 1000 * max(pack.cell_v))),
        Frame(0x379, _unsigned(pack.rated_ah)),
        Frame(0x356, _signed(100 * pack.voltage_v, 10 * pack.current_a, 10 * celsius)),
    ]


def _nmea2000(pack: PackState) -> list[Frame]:
    kelvin = _unsigned(100 * (pack.temperature_c[0] + ZERO_C_IN_K))
    measured = _signed(100 * pack.voltage_v, 10 * pack.current_a)
    detailed, status = 0x19F21200 | _NMEA_SENDER, 0x19F21400 | _NMEA_SENDER
    return [
        Frame(detailed, bytes([0, 9, 0, 0, 0, round(pack.soc_pct), 0xFF, 0xFF]), True),
        Frame(detailed, b"\x01" + b"\xff" * 7, True),
        Frame(status, b"\0" + measured + kelvin + b"\0", True),
    ]


FRAMES: dict[str, Callable[[PackState], list[Frame]]] = {
    low_voltage.NAME: _low_voltage,
    nmea2000.NAME: _nmea2000,
}


def slcan_line(frame: Frame) -> bytes:
    head = f"T{frame.identifier:08X}" if frame.is_extended else f"t{frame.identifier:03X}"
    return f"{head}{len(frame.data)}{frame.data.hex().upper()}\r".encode()
