"""JK's PB inverter BMS, over Modbus RTU. Its addresses count bytes, not registers.

This follows the maker's register map alone: there is no capture to check it against.
"""

from firmware_bridge.protocols import faults as f
from firmware_bridge.protocols import modbus
from firmware_bridge.protocols.bms_fields import BmsFields, fitted
from firmware_bridge.protocols.family import PolledProtocol, Query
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
_ALARMS, _END = 0x12A0, 0x12BA

_FAULTS = (
    *("balance wire resistance too high", f.FET_HOT, "cell count differs from the BMS's setting"),
    *(f.CURRENT_SENSOR, f.CELL_HIGH, f.PACK_HIGH, f.CHARGE_CURRENT, f.SHORT_CIRCUIT),
    *(f.CHARGE_HOT, f.CHARGE_COLD, f.INTERNAL, f.CELL_LOW, f.PACK_LOW, f.DISCHARGE_CURRENT),
    *(f.SHORT_CIRCUIT, f.DISCHARGE_HOT, f.CHARGE_FET, f.DISCHARGE_FET),
    *(f.NO_FAULT, f.NO_FAULT),  # No GPS tracker, and a reminder to change the password.
    *("discharge failed to start", f.BATTERY_HOT, f.TEMPERATURE_SENSOR),
)


def _queries(address: int, _whole_stack: bool) -> tuple[Query, ...]:
    def read_from(first: int) -> bytes:
        return modbus.Request(address, modbus.READ_HOLDING, first, (_END - first) // 2).frame()

    return (
        Query(read_from(_CELLS), essential=True),
        # For firmware that sends less than it was asked for.
        Query(read_from(_FET_PROBE), needed=lambda known: known.current_a is None),
    )


def _decode(reply: bytes, request: bytes | None, _known: BmsFields) -> list[BmsFields]:
    data = modbus.data_of(reply, modbus.READ_HOLDING)
    start = modbus.Request.of(request).first if request else _CELLS
    if not request and len(data) < _END - _CELLS and not modbus.starts_with_cells(data):
        raise FrameError("the reply does not start with cell voltages: give its --request")
    if request and start != _CELLS and len(data) > 2 * modbus.Request.of(request).registers:
        raise FrameError("the reply holds more than was asked for")
    memory = modbus.Memory(data, start)
    slots = memory.series(_CELLS, THOUSANDTHS, 32)
    mask, alarms = memory.get(_FITTED, U32), memory.get(_ALARMS, U32)
    cells = tuple(v for slot, v in enumerate(slots) if mask >> slot & 1) if mask else fitted(slots)
    on_cells = memory.series(_CELL_PROBES, SIGNED_TENTHS, 2)
    pack = BmsFields(
        **memory.fields(_FIELDS),
        cell_v=cells or None,
        temperature_c=memory.series(_FET_PROBE, SIGNED_TENTHS, 1) + on_cells or None,
        cell_temperature_c=on_cells or None,
        faults=None if alarms is None else f.raised(alarms, _FAULTS),
    )
    return [pack]


FAMILY = PolledProtocol(
    name="jk-modbus",
    bauds=(115_200,),
    framing=modbus.FRAMING,
    dialects=(_queries,),
    is_request=modbus.is_request,
    fit=modbus.fit,
    decode=_decode,
    timeout_s=1.0,
    pause_s=0.05,
    addresses=range(1, 248),
    address_of=modbus.address_of,
    usual_addresses=(1,),
)
