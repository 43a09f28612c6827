"""JK's PB inverter BMS, over Modbus RTU. Its addresses count bytes, not registers.

Units are reported to ignore reads of much over 40 registers, and to lose half of all reads. So
a poll is two small reads, each tried often. The second dialect reads the block in one piece.
"""

from firmware_bridge import faults as f
from firmware_bridge.bms_fields import BmsFields, fitted
from firmware_bridge.protocols import modbus
from firmware_bridge.protocols.family import Query
from firmware_bridge.protocols.fields import (
    LONG_THOUSANDTHS,
    SIGNED_TENTHS,
    THOUSANDTHS,
    U8,
    U32,
    Number,
)
from firmware_bridge.protocols.framing import FrameError

_SIGNED_MILLI = Number(4, 1000, signed=True)
_FIELDS = {
    "voltage_v": (0x1290, LONG_THOUSANDTHS),
    "current_a": (0x1298, _SIGNED_MILLI),
    "soc_pct": (0x12A7, U8),
    "remaining_ah": (0x12A8, _SIGNED_MILLI),
    "rated_ah": (0x12AC, LONG_THOUSANDTHS),
    "cycles": (0x12B0, U32),
}
_CELLS, _FITTED, _FET_PROBE, _CELL_PROBES = 0x1200, 0x1240, 0x128A, 0x129C
_FITTED_END, _ALARMS, _END = 0x1244, 0x12A0, 0x12BA

_FAULTS = (
    *("balance wire resistance too high", f.FET_HOT, "cell count differs from the BMS's setting"),
    *(f.CURRENT_SENSOR, f.CELL_HIGH, f.PACK_HIGH, f.CHARGE_CURRENT, f.SHORT_CIRCUIT),
    *(f.CHARGE_HOT, f.CHARGE_COLD, f.INTERNAL, f.CELL_LOW, f.PACK_LOW, f.DISCHARGE_CURRENT),
    *(f.SHORT_CIRCUIT, f.DISCHARGE_HOT, f.CHARGE_FET, f.DISCHARGE_FET),
    *(f.NO_FAULT, f.NO_FAULT),  # No GPS tracker, and a reminder to change the password.
    *("discharge failed to start", f.BATTERY_HOT, f.TEMPERATURE_SENSOR),
    *("parallel module fault", f.SHORT_CIRCUIT, f.DISCHARGE_CURRENT, f.DISCHARGE_CURRENT),
    *(f.DISCHARGE_COLD, "locked by the GPS tracker"),
)
_CELL_HIGH_BIT = 1 << 4
"""By the maker's map. Units also set it at every full charge, which their app shows as full."""
_FULL_PCT = 99


def _read(address: int, first: int, end: int) -> bytes:
    return modbus.Request(address, modbus.READ_HOLDING, first, (end - first) // 2).frame()


def _small_reads(address: int, _whole_stack: bool) -> tuple[Query, ...]:
    return (
        Query(_read(address, _FET_PROBE, _END), essential=True),
        Query(_read(address, _CELLS, _FITTED_END)),
    )


def _one_read(address: int, _whole_stack: bool) -> tuple[Query, ...]:
    return (Query(_read(address, _CELLS, _END), essential=True),)


def _decode(reply: bytes, request: bytes | None, _known: BmsFields) -> list[BmsFields]:
    data = modbus.data_of(reply, modbus.READ_HOLDING)
    start = modbus.Request.of(request).first if request else _CELLS
    if not request and len(data) < _END - _CELLS and not modbus.starts_with_cells(data):
        raise FrameError("the reply does not start with cell voltages: give its --request")
    if request and start != _CELLS and len(data) > 2 * modbus.Request.of(request).registers:
        raise FrameError("the reply holds more than was asked for")
    if start == _CELLS and len(data) == _END - _FET_PROBE and not modbus.starts_with_cells(data):
        raise FrameError("the reply is a late one, to the read before")
    memory = modbus.Memory(data, start)
    slots = memory.series(_CELLS, THOUSANDTHS, 32)
    mask, alarms = memory.get(_FITTED, U32), memory.get(_ALARMS, U32)
    cells = tuple(v for slot, v in enumerate(slots) if mask >> slot & 1) if mask else fitted(slots)
    fields = memory.fields(_FIELDS)
    if alarms and fields.get("soc_pct", 0) >= _FULL_PCT:
        alarms &= ~_CELL_HIGH_BIT
    on_cells = memory.series(_CELL_PROBES, SIGNED_TENTHS, 2)
    pack = BmsFields(
        **fields,
        cell_v=cells or None,
        temperature_c=memory.series(_FET_PROBE, SIGNED_TENTHS, 1) + on_cells or None,
        cell_temperature_c=on_cells or None,
        faults=None if alarms is None else f.raised(alarms, _FAULTS),
    )
    return [pack]


FAMILY = modbus.protocol(
    name="jk-modbus",
    bauds=(115_200, 9600),
    dialects=(_small_reads, _one_read),
    decode=_decode,
    timeout_s=0.4,
    retry_factor=3,
    pause_s=0.1,
    addresses=range(1, 248),
    usual_addresses=(1,),
)
