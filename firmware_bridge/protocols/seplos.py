"""Seplos V2 (EMU10xx and 11xx), and the Boqiang boards that copy it."""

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
from firmware_bridge.protocols.family import Fit
from firmware_bridge.protocols.fields import (
    DECIKELVIN,
    HUNDREDTHS,
    SIGNED_HUNDREDTHS,
    TENTHS,
    THOUSANDTHS,
    U8,
    U16,
    Cursor,
)

_VERSION, _BOQIANG_VERSION = 0x20, 0x26

_LIVE = {"current_a": SIGNED_HUNDREDTHS, "voltage_v": HUNDREDTHS, "remaining_ah": HUNDREDTHS}
_ITEMS = {"full_ah": HUNDREDTHS, "soc_pct": TENTHS, "rated_ah": HUNDREDTHS, "cycles": U16}
_BOQIANG_ITEMS = {"full_ah": HUNDREDTHS, "cycles": U16}

_FAULTS = (
    *(f.VOLTAGE_SENSOR, f.TEMPERATURE_SENSOR, f.CURRENT_SENSOR, "power button failed"),
    *(f.CELL_SPREAD, f.CHARGE_FET, f.DISCHARGE_FET, "current limiter failed"),
    *f.in_two_levels(f.CELL_HIGH, f.CELL_LOW, f.PACK_HIGH, f.PACK_LOW),
    *f.in_two_levels(f.CHARGE_HOT, f.CHARGE_COLD, f.DISCHARGE_HOT, f.DISCHARGE_COLD),
    *(*f.in_two_levels(f.AMBIENT_HOT, f.AMBIENT_COLD), f.FET_HOT, f.warning(f.FET_HOT)),
    *(f.NO_FAULT, None),  # The cells' heater is on.
    *f.in_two_levels(f.CHARGE_CURRENT, f.DISCHARGE_CURRENT),
    *(f.DISCHARGE_CURRENT, f.SHORT_CIRCUIT) * 2,
    *(f.CHARGER_HIGH, f.NO_FAULT, *f.in_two_levels(f.SOC_LOW), "a cell is too low to charge"),
    *("output polarity reversed", "output connection failed", f.NO_FAULT),
)


def _read_pack(cursor: Cursor) -> BmsFields:
    cells, probes = cursor.take_counted(THOUSANDTHS), cursor.take_counted(DECIKELVIN)
    fields = cursor.take_fields(_LIVE)
    item_count = cursor.take(U8)
    items = Cursor(cursor.take_bytes(2 * item_count))
    fields |= items.take_fields(_BOQIANG_ITEMS if item_count == len(_BOQIANG_ITEMS) else _ITEMS)
    # The last two probes are in the air and on the board.
    on_cells = probes[:-2] or probes
    return BmsFields(**fields, cell_v=cells, temperature_c=probes, cell_temperature_c=on_cells)


def _read_faults(states: States, record: Cursor) -> tuple[str, ...]:
    record.take_bytes(3)  # The states of the current and the voltage, and a count of what follows.
    flags = f.raised(int.from_bytes(record.take_bytes(6), "little"), _FAULTS)
    on_cells = [CELL_PROBE_STATES] * (len(states.probes[:-2]) or 2)
    return states.or_flags(flags, [*on_cells, AMBIENT_PROBE_STATES, FET_PROBE_STATES])


def _fit(reply: bytes, request: bytes) -> Fit:
    """A stack's master polls the other packs on the same bus, so the address must match."""
    same = ascii_family.unseal(reply).address == ascii_family.unseal(request).address
    return Fit.CERTAIN if same else Fit.NO


_read_packs = partial(ascii_family.consecutive_records, read_pack=_read_pack)

FAMILY = ascii_family.protocol(
    name="seplos",
    bauds=(9600, 19_200),
    dialects=(
        partial(ascii_family.queries, _VERSION),
        partial(ascii_family.queries, _BOQIANG_VERSION),
    ),
    fit=_fit,
    decode=ascii_family.Layout({0x25}, _read_packs, _read_faults).decode,
    timeout_s=1.0,
    addresses=range(16),
    usual_addresses=(0, 1),
)
