"""Seplos V3, over Modbus RTU. Address 0 is an ordinary unit here, not a broadcast."""

from firmware_bridge.bms_fields import BmsFields, fitted
from firmware_bridge.protocols import modbus
from firmware_bridge.protocols.family import Query
from firmware_bridge.protocols.fields import (
    DECIKELVIN,
    HUNDREDTHS,
    SIGNED_HUNDREDTHS,
    TENTHS,
    THOUSANDTHS,
    U16,
)
from firmware_bridge.protocols.framing import FrameError

_SUMMARY, _SUMMARY_REGISTERS = 0x1000, 17
_CELLS, _CELL_REGISTERS = 0x1100, 26
_CELL_PROBES, _OTHER_PROBES = 0x1110, 0x1118

_FIELDS = {
    "voltage_v": (2 * 0x1000, HUNDREDTHS),
    "current_a": (2 * 0x1001, SIGNED_HUNDREDTHS),
    "remaining_ah": (2 * 0x1002, HUNDREDTHS),
    "rated_ah": (2 * 0x1003, HUNDREDTHS),
    "soc_pct": (2 * 0x1005, TENTHS),
    "cycles": (2 * 0x1007, U16),
}


def _queries(address: int, _whole_stack: bool) -> tuple[Query, ...]:
    summary = modbus.Request(address, modbus.READ_INPUT, _SUMMARY, _SUMMARY_REGISTERS)
    cells = summary._replace(first=_CELLS, registers=_CELL_REGISTERS)
    return Query(summary.frame(), essential=True), Query(cells.frame())


def _first_register(data: bytes, request_frame: bytes | None) -> int:
    request = modbus.Request.of(request_frame) if request_frame else None
    registers = len(data) // 2
    if request and request.registers == registers:
        return request.first
    if registers in (_SUMMARY_REGISTERS, _SUMMARY_REGISTERS + 1):
        first = _SUMMARY
    elif registers == _CELL_REGISTERS or modbus.starts_with_cells(data):
        first = _CELLS
    else:
        first = _SUMMARY
    if request and request.first != first:
        raise FrameError(f"the reply holds {registers} registers, not {request.registers}")
    return first


def _decode(reply: bytes, request: bytes | None, _known: BmsFields) -> list[BmsFields]:
    data = modbus.data_of(reply, modbus.READ_INPUT)
    memory = modbus.Memory(data, 2 * _first_register(data, request))
    on_cells = memory.series(2 * _CELL_PROBES, DECIKELVIN, 4)
    pack = BmsFields(
        **memory.fields(_FIELDS),
        cell_v=fitted(memory.series(2 * _CELLS, THOUSANDTHS, 16)) or None,
        temperature_c=on_cells + memory.series(2 * _OTHER_PROBES, DECIKELVIN, 2) or None,
        cell_temperature_c=on_cells or None,
    )
    return [pack]


FAMILY = modbus.protocol(
    name="seplos-v3",
    bauds=(19_200,),
    dialects=(_queries,),
    decode=_decode,
    timeout_s=1.0,
    pause_s=0.05,
    addresses=range(128),
    usual_addresses=(0, 1),
)
