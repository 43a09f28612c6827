"""Pylontech's low-voltage modules, and the brands that copy their layout."""

from functools import partial

from firmware_bridge import faults as f
from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.protocols import ascii_family
from firmware_bridge.protocols.ascii_family import CELL_PROBE_STATES, FET_PROBE_STATES, States
from firmware_bridge.protocols.fields import SIGNED_TENTHS, THOUSANDTHS, U8, U16, Cursor, Number
from firmware_bridge.protocols.framing import FrameError

_VERSION = 0x20

_PROBE = Number(2, 10, signed=True, zero=2731)
_LIVE = {"current_a": SIGNED_TENTHS, "voltage_v": THOUSANDTHS, "remaining_ah": THOUSANDTHS}
_ITEMS = {"rated_ah": THOUSANDTHS, "cycles": U16}
_LARGE_MODULE_ITEMS = {"remaining_ah": Number(3, 1000), "rated_ah": Number(3, 1000)}

_BOARD_STATES = ("BMS board too cold", "BMS board too hot", f.TEMPERATURE_SENSOR)
_PROBE_STATES = (_BOARD_STATES, *[CELL_PROBE_STATES] * 4, FET_PROBE_STATES)
"""The board, four groups of cells, and in the larger modules the MOSFETs."""
_MODULE_STATES = (
    (f.CHARGE_CURRENT, f.CHARGE_CURRENT, f.CURRENT_SENSOR),
    (f.PACK_LOW, f.PACK_HIGH, f.VOLTAGE_SENSOR),
    (f.DISCHARGE_CURRENT, f.DISCHARGE_CURRENT, f.CURRENT_SENSOR),
)
_FAULTS = (
    *(f.PACK_HIGH, f.CELL_LOW, f.CHARGE_CURRENT, f.NO_FAULT),
    *(f.DISCHARGE_CURRENT, f.DISCHARGE_HOT, f.CHARGE_HOT, f.PACK_LOW),
    *[f.NO_FAULT] * 16,  # The switches' and the charger's states.
    *[f.CELL_FAULT] * 16,
)


def _read_module(cursor: Cursor) -> BmsFields:
    cells, probes = cursor.take_counted(THOUSANDTHS), cursor.take_counted(_PROBE)
    fields = cursor.take_fields(_LIVE)
    item_count = cursor.take(U8)
    if item_count not in (2, 4):
        raise FrameError(f"a module has {item_count} further items, not 2 or 4: try seplos or auto")
    fields |= cursor.take_fields(_ITEMS)
    if item_count == 4:
        fields |= cursor.take_fields(_LARGE_MODULE_ITEMS)
    on_cells = probes[1:5] if len(probes) == len(_PROBE_STATES) else probes[1:]
    return BmsFields(**fields, cell_v=cells, temperature_c=probes, cell_temperature_c=on_cells)


def _read_faults(states: States, record: Cursor) -> tuple[str, ...]:
    """A state of 1 or 2 is a protection at work. Several, such as cold, have no flag."""
    count = len(states.probes)
    probe_words = _PROBE_STATES if count <= 6 else (_BOARD_STATES, *[CELL_PROBE_STATES] * count)
    of_module = ascii_family.state_faults(record.take_bytes(3), _MODULE_STATES)
    flags = f.raised(int.from_bytes(record.take_bytes(5), "little"), _FAULTS)
    return tuple(dict.fromkeys([*flags, *states.faults(probe_words), *of_module]))


_read_packs = partial(ascii_family.consecutive_records, read_pack=_read_module)

FAMILY = ascii_family.protocol(
    name="pylontech",
    bauds=(115_200, 9600, 1200),
    dialects=(partial(ascii_family.queries, _VERSION),),
    decode=ascii_family.Layout({0x25, 0x26}, _read_packs, _read_faults).decode,
    timeout_s=2.0,
    addresses=range(255),
    usual_addresses=(2, 1),
)
