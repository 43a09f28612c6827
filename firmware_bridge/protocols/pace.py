"""PACE's ASCII protocol, version 25, found in many rack batteries."""

from functools import partial

from firmware_bridge import faults as f
from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.protocols import ascii_family
from firmware_bridge.protocols.ascii_family import (
    AMBIENT_PROBE_STATES,
    CELL_PROBE_STATES,
    FET_PROBE_STATES,
    States,
)
from firmware_bridge.protocols.fields import (
    HUNDREDTHS,
    SIGNED_HUNDREDTHS,
    THOUSANDTHS,
    U8,
    U16,
    Cursor,
    Number,
)
from firmware_bridge.protocols.framing import FrameError

_VERSION = 0x25

_PROBE = Number(2, 10, zero=2730)
_LIVE = {"current_a": SIGNED_HUNDREDTHS, "voltage_v": THOUSANDTHS, "remaining_ah": HUNDREDTHS}
_ITEMS = {"full_ah": HUNDREDTHS, "cycles": U16, "rated_ah": HUNDREDTHS}
_LONGEST_TAIL_BYTES = 32
_VOLTAGES_AGREE = 0.1

# PACE's Modbus registers hold some of the same flags.
LIMITS = (f.CELL_HIGH, f.CELL_LOW, f.PACK_HIGH, f.PACK_LOW, f.CHARGE_CURRENT, f.DISCHARGE_CURRENT)
TEMPERATURES = (f.CHARGE_HOT, f.DISCHARGE_HOT, f.CHARGE_COLD, f.DISCHARGE_COLD)
FAILURES = (f.CHARGE_FET, f.DISCHARGE_FET, f.TEMPERATURE_SENSOR, None, f.CELL_FAULT, f.FRONT_END)
WARNINGS = (
    *map(f.warning, LIMITS),
    *(None, None),
    *map(f.warning, (*TEMPERATURES, f.AMBIENT_HOT, f.AMBIENT_COLD, f.FET_HOT, f.SOC_LOW)),
)
_FAULTS = (
    *(*LIMITS, f.SHORT_CIRCUIT, None),
    *(*TEMPERATURES, f.FET_HOT, f.AMBIENT_HOT, f.AMBIENT_COLD, f.FULL),
    *[f.NO_FAULT] * 16,  # States and settings.
    *(*FAILURES, None, None),
    *[f.NO_FAULT] * 16,  # Balancing.
    *WARNINGS,
)


def _read_packs(info: bytes) -> list[BmsFields]:
    """Each record ends in a tail whose length is the firmware's own, and is not sent."""
    cursor = Cursor(info[2:])
    packs = [_read_pack(cursor)]
    if records := ascii_family.equal_records(info, _starts_with_pack):
        return [_read_pack(Cursor(record)) for record in records]
    # A stack with mixed firmware: look for each next record behind the tail.
    tails = range(_LONGEST_TAIL_BYTES)
    while rest := next(filter(_starts_with_pack, (cursor.rest[tail:] for tail in tails)), None):
        cursor = Cursor(rest)
        packs.append(_read_pack(cursor))
    if len(packs) != info[1] and (len(packs) > 1 or len(cursor.rest) > _LONGEST_TAIL_BYTES):
        raise FrameError("the packs in the reply cannot be told apart: ask each by its address")
    return packs


def _read_pack(cursor: Cursor) -> BmsFields:
    cells, probes = cursor.take_counted(THOUSANDTHS), cursor.take_counted(_PROBE)
    fields = cursor.take_fields(_LIVE)
    cursor.take(U8)  # The count of the items, which is often wrong.
    fields |= cursor.take_fields(_ITEMS)
    on_cells = probes[:-2] if len(probes) > 4 else probes
    return BmsFields(**fields, cell_v=cells, temperature_c=probes, cell_temperature_c=on_cells)


def _starts_with_pack(data: bytes) -> bool:
    try:
        pack = _read_pack(Cursor(data))
    except FrameError:
        return False
    cells_v = sum(pack.cell_v or ())
    return bool(pack.cell_v) and abs((pack.voltage_v or 0) - cells_v) <= _VOLTAGES_AGREE * cells_v


def _read_faults(states: States, record: Cursor) -> tuple[str, ...]:
    record.take_bytes(3)  # The states of the currents and the voltage, which the flags repeat.
    flags = f.raised(int.from_bytes(record.take_bytes(9), "little"), _FAULTS)
    on_cells = [CELL_PROBE_STATES] * max(len(states.probes) - 2, 4)
    return states.or_flags(flags, [*on_cells, FET_PROBE_STATES, AMBIENT_PROBE_STATES])


FAMILY = ascii_family.protocol(
    name="pace",
    bauds=(9600,),
    dialects=(partial(ascii_family.queries, _VERSION),),
    decode=ascii_family.Layout({0x20, 0x26}, _read_packs, _read_faults).decode,
    timeout_s=1.0,
    addresses=range(16),
    usual_addresses=(1, 0),
)
