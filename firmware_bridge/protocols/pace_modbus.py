"""PACE over Modbus RTU, in the maker's layout and in the one of Gobel's packs."""

from firmware_bridge import faults as f
from firmware_bridge.bms_fields import BmsFields, fitted, is_a_temperature
from firmware_bridge.protocols import modbus, pace
from firmware_bridge.protocols.family import Query
from firmware_bridge.protocols.fields import (
    HUNDREDTHS,
    SIGNED_HUNDREDTHS,
    SIGNED_TENTHS,
    THOUSANDTHS,
    U16,
)

_FIELDS = {
    "current_a": (2 * 0, SIGNED_HUNDREDTHS),
    "voltage_v": (2 * 1, HUNDREDTHS),
    "soc_pct": (2 * 2, U16),
    "remaining_ah": (2 * 4, HUNDREDTHS),
    "full_ah": (2 * 5, HUNDREDTHS),
    "rated_ah": (2 * 6, HUNDREDTHS),
    "cycles": (2 * 7, U16),
}
_FLAGS, _CELLS, _CELL_PROBES, _OTHER_PROBES, _REGISTERS = 9, 15, 31, 35, 37
_GOBEL_CELLS, _GOBEL_PROBE_COUNT, _GOBEL_PROBES, _GOBEL_FET, _GOBEL_REGISTERS = 16, 46, 47, 57, 59
_GOBEL_MOST_CELLS = 32

_FAULTS = (
    *pace.WARNINGS,
    *(*pace.LIMITS, f.SHORT_CIRCUIT, f.CHARGER_HIGH),
    *(*pace.TEMPERATURES, f.FET_HOT, f.AMBIENT_HOT, f.AMBIENT_COLD, f.FULL),
    *pace.FAILURES,
    *[f.NO_FAULT] * 10,  # States.
)


def _queries(address: int, _whole_stack: bool) -> tuple[Query, ...]:
    usual = modbus.Request(address, modbus.READ_HOLDING, 0, _REGISTERS)
    gobel = usual._replace(registers=_GOBEL_REGISTERS)
    return (
        Query(usual.frame(), essential=True),
        Query(gobel.frame(), needed=lambda known: known.cell_count is not None),
    )


def _decode(reply: bytes, request: bytes | None, _known: BmsFields) -> list[BmsFields]:
    data = modbus.data_of(reply, modbus.READ_HOLDING)
    guess = _CELLS if modbus.starts_with_cells(data) and len(data) > 4 else 0
    memory = modbus.Memory(data, 2 * (modbus.Request.of(request).first if request else guess))
    count = memory.get(2 * _CELLS)
    # In Gobel's layout the first cell's register holds the number of cells.
    is_gobel = count is not None and 0 < count <= _GOBEL_MOST_CELLS
    if is_gobel:
        cells = memory.series(2 * _GOBEL_CELLS, THOUSANDTHS, count)
        probe_count = min(memory.get(2 * _GOBEL_PROBE_COUNT) or 0, _GOBEL_FET - _GOBEL_PROBES)
        on_cells = memory.series(2 * _GOBEL_PROBES, SIGNED_TENTHS, probe_count)
        others = memory.series(2 * _GOBEL_FET, SIGNED_TENTHS, 1)
    else:
        cells = fitted(memory.series(2 * _CELLS, THOUSANDTHS, 16))
        on_cells = memory.series(2 * _CELL_PROBES, SIGNED_TENTHS, 4)
        others = memory.series(2 * _OTHER_PROBES, SIGNED_TENTHS, 2)
    words = memory.series(2 * _FLAGS, U16, 3)
    flags = sum(word << 16 * place for place, word in enumerate(words))
    pack = BmsFields(
        **memory.fields(_FIELDS),
        cell_v=cells or None,
        cell_count=count if is_gobel else None,
        temperature_c=(*on_cells, *filter(is_a_temperature, others)) or None,
        cell_temperature_c=on_cells or None,
        faults=f.raised(flags, _FAULTS) if words else None,
    )
    return [pack]


FAMILY = modbus.protocol(
    name="pace-modbus",
    bauds=(9600,),
    dialects=(_queries,),
    decode=_decode,
    timeout_s=0.5,
    pause_s=0.11,
    addresses=range(1, 248),
    usual_addresses=(1,),
)
