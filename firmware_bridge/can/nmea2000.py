"""NMEA 2000's battery messages. A bus has many senders, and each may report several batteries."""

from msgspec.structs import replace

from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.can.frame import Frame, Talker, in_units
from firmware_bridge.units import ZERO_C_IN_K

NAME = "nmea2000"

_BATTERY_STATUS, _DC_DETAILED_STATUS = 127_508, 127_506
_FIRST_RESERVED_SIGNED, _FIRST_RESERVED = 0x7FFD, 0xFFFD
"""The top values of a field mean not available, or an error."""
_READINGS_KEPT = 40
"""A charge state that has not been repeated for this many readings, about a minute, is stale."""
_MAX_TALKERS = 256


class Nmea2000Decoder:
    def __init__(self) -> None:
        self._measured: dict[Talker, BmsFields] = {}
        self._charge: dict[Talker, tuple[int, int]] = {}
        """The charge state in %, and the readings for which it still holds."""

    def feed(self, frame: Frame) -> tuple[Talker, BmsFields] | None:
        pgn, sender, data = frame.identifier >> 8 & 0x3FFFF, frame.identifier & 0xFF, frame.data
        if pgn == _DC_DETAILED_STATUS and len(data) >= 6 and data[0] & 0x1F == 0:
            # The first frame of this fast packet holds all that is needed.
            talker = Talker(NAME, data[3], sender)
            if self._has_room(talker):
                self._charge[talker] = data[5], _READINGS_KEPT if data[5] <= 100 else 0
                self._measured.setdefault(talker, BmsFields())
        elif pgn == _BATTERY_STATUS and len(data) >= 3:
            talker = Talker(NAME, data[0], sender)
            if self._has_room(talker):
                self._measured[talker] = _battery_status(frame)
                soc_pct, left = self._charge.get(talker, (0, 0))
                self._charge[talker] = soc_pct, max(left - 1, 0)
                return talker, self._fields(talker)
        return None

    def state(self) -> dict[Talker, BmsFields]:
        return {talker: self._fields(talker) for talker in self._measured}

    def _has_room(self, talker: Talker) -> bool:
        return talker in self._measured or len(self._measured) < _MAX_TALKERS

    def _fields(self, talker: Talker) -> BmsFields:
        soc_pct, left = self._charge[talker]
        return replace(self._measured[talker], soc_pct=soc_pct if left else None)


def _battery_status(frame: Frame) -> BmsFields:
    volts, amps = (
        _available(frame.number(at, signed=True), _FIRST_RESERVED_SIGNED) for at in (1, 3)
    )
    celsius = in_units(_available(frame.number(5), _FIRST_RESERVED), 100, ZERO_C_IN_K)
    probes = None if celsius is None else (celsius,)
    return BmsFields(
        voltage_v=in_units(volts, 100),
        current_a=in_units(amps, 10),
        temperature_c=probes,
        cell_temperature_c=probes,
    )


def _available(raw: int | None, first_reserved: int) -> int | None:
    return raw if raw is not None and raw < first_reserved else None
