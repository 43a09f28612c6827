"""The low-voltage CAN protocol of Pylontech, SMA and Victron, with each make's habits.

A battery sends each of a dozen 11-bit identifiers about once a second. The latest frame of each
is kept, and the one with the voltage and current completes a reading. Frames are often shorter
than 8 bytes, so only the bytes that are read are required.
"""

import re

from firmware_bridge import faults as f
from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.can.frame import Frame, Talker, in_units
from firmware_bridge.sample import checked_soc_pct

NAME = "lv-can"

_CHARGE, _MEASURED, _PROTECTIONS, _ALARMS, _MAKER = 0x355, 0x356, 0x359, 0x35A, 0x35E
_DEYE_CELLS, _CELLS, _CAPACITY = 0x361, 0x373, 0x379
_PROFILE_FRAMES = (_PROTECTIONS, _ALARMS, _DEYE_CELLS, _CELLS)
_KEPT = {_CHARGE, _MEASURED, _MAKER, _CAPACITY, *_PROFILE_FRAMES}

_UNUSED_SIGNED, _UNUSED = -0x8000, 0xFFFF
_CELL_MV = range(1000, 5000)
_DEYE_NAME = re.compile(r"DEYE|DY(?!NESS)")
_DISCOVER_MOST_DECIVOLTS = 1000

# Ages are counted in readings, about one a second, so that a capture needs no times.
_READINGS_WITHOUT_NAME = 12
"""The maker's name decides the sign, so it is waited for this long."""
_READINGS_KEPT = 60

_PROTECTION_BITS = (
    *(f.NO_FAULT, f.PACK_HIGH, f.PACK_LOW, f.BATTERY_HOT, f.BATTERY_COLD),
    *(f.NO_FAULT, f.NO_FAULT, f.DISCHARGE_CURRENT),
    *(f.CHARGE_CURRENT, f.NO_FAULT, f.NO_FAULT, f.INTERNAL),
)
_ALARM_PAIRS = (
    *("general alarm", f.PACK_HIGH, f.PACK_LOW, f.BATTERY_HOT),
    *(f.BATTERY_COLD, f.CHARGE_HOT, f.CHARGE_COLD, f.DISCHARGE_CURRENT),
    *(f.CHARGE_CURRENT, "contactor fault", f.SHORT_CIRCUIT, f.INTERNAL, f.CELL_SPREAD),
)
_RAISED_PAIR = 0b01


class LowVoltageDecoder:
    def __init__(self) -> None:
        self._frames: dict[int, tuple[Frame, int]] = {}
        """Each with the count of readings at its arrival."""
        self._readings = 0
        self._maker: str | None = None

    def feed(self, frame: Frame) -> tuple[Talker, BmsFields] | None:
        if frame.is_extended or frame.identifier not in _KEPT:
            return None
        self._frames[frame.identifier] = frame, self._readings
        if frame.identifier == _MAKER:
            self._note_maker(frame.data)
        if frame.identifier != _MEASURED:
            return None
        self._readings += 1
        if self._maker is None and self._readings <= _READINGS_WITHOUT_NAME:
            return None
        return Talker(NAME), self._fields()

    def state(self) -> dict[Talker, BmsFields]:
        return {Talker(NAME): self._fields()} if self._frames else {}

    def _note_maker(self, data: bytes) -> None:
        # Deye follows the name with numbers.
        maker = re.split(rb"[^ -~]", data)[0].decode().strip()
        if self._maker not in (None, maker):
            # Its owner has chosen another inverter profile, in which the sign may differ.
            for identifier in _PROFILE_FRAMES:
                self._frames.pop(identifier, None)
        self._maker = maker

    def _frame(self, identifier: int) -> Frame:
        """The latest, or an empty one."""
        frame, reading = self._frames.get(identifier, (Frame(identifier, b""), 0))
        return frame if self._readings - reading <= _READINGS_KEPT else Frame(identifier, b"")

    def _fields(self) -> BmsFields:
        measured, maker = self._frame(_MEASURED), self._maker or ""
        volts, amps, celsius = (_signed(measured, offset) for offset in (0, 2, 4))
        deye_cells = _cell_range(self._frame(_DEYE_CELLS), lowest=2, highest=0)
        # In Deye's own profile, discharging is positive and the alarm bits are its own.
        is_deye = bool(deye_cells or _DEYE_NAME.match(maker))
        in_decivolts = maker == "DISCOVER" and (volts or 0) < _DISCOVER_MOST_DECIVOLTS
        cells = deye_cells or _cell_range(self._frame(_CELLS), lowest=0, highest=2)
        soc_pct, rated_ah = self._frame(_CHARGE).number(0), self._frame(_CAPACITY).number(0)
        probes = None if celsius is None else (celsius / 10,)
        return BmsFields(
            voltage_v=in_units(volts, 10 if in_decivolts else 100),
            current_a=in_units(-amps if is_deye and amps else amps, 10),
            soc_pct=checked_soc_pct(soc_pct),
            rated_ah=None if rated_ah in (0, _UNUSED) else rated_ah,
            cell_min_v=cells and cells[0],
            cell_max_v=cells and cells[1],
            temperature_c=probes,
            cell_temperature_c=probes,
            faults=None if is_deye else _faults(self._frame(_PROTECTIONS), self._frame(_ALARMS)),
            model=maker or None,
        )


def _signed(frame: Frame, offset: int) -> int | None:
    number = frame.number(offset, signed=True)
    return None if number == _UNUSED_SIGNED else number


def _cell_range(frame: Frame, *, lowest: int, highest: int) -> tuple[float, float] | None:
    """None unless they are cell voltages: some makes use these identifiers for other things."""
    low_mv, high_mv = frame.number(lowest) or 0, frame.number(highest) or 0
    if low_mv in _CELL_MV and high_mv in _CELL_MV and low_mv <= high_mv:
        return low_mv / 1000, high_mv / 1000
    return None


def _faults(protections: Frame, alarms: Frame) -> tuple[str, ...] | None:
    """Pylontech's style has a bit for each, and SMA's and Victron's a pair of bits."""
    if not protections.data and not alarms.data:
        return None
    tripped = _raised_bits(protections.data[:2]) + _raised_pairs(alarms.data[:4])
    warned = _raised_bits(protections.data[2:4]) + _raised_pairs(alarms.data[4:])
    return tuple(dict.fromkeys([*tripped, *map(f.warning, warned)]))


def _raised_bits(data: bytes) -> list[str]:
    bits = int.from_bytes(data, "little")
    return [words for bit, words in enumerate(_PROTECTION_BITS) if words and bits >> bit & 1]


def _raised_pairs(data: bytes) -> list[str]:
    bits = int.from_bytes(data, "little")
    return [words for at, words in enumerate(_ALARM_PAIRS) if bits >> 2 * at & 3 == _RAISED_PAIR]
