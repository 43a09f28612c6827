"""What a BMS says of one pack, in common units, and the sample that it amounts to."""

from collections.abc import Iterable
from typing import Any

from msgspec import Struct, structs

from firmware_bridge.faults import LOW_VOLTAGE_CUTOFFS
from firmware_bridge.sample import NO_TIME, PROBE_RANGE_C, BmsReport, Sample, checked_cell_v

_OPEN_INPUT_C = -30.0
"""What some makers' inputs read with no probe. It is believed beside other cold readings."""
_PROBE_SPREAD_C = 15.0


class BmsFields(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """None is for what the frames did not hold. Current is positive when charging."""

    voltage_v: float | None = None
    current_a: float | None = None
    soc_pct: float | None = None
    remaining_ah: float | None = None
    rated_ah: float | None = None
    cycles: int | None = None
    cell_v: tuple[float, ...] | None = None
    cell_min_v: float | None = None
    cell_max_v: float | None = None
    temperature_c: tuple[float, ...] | None = None
    """Every probe, in the device's order."""
    cell_temperature_c: tuple[float, ...] | None = None
    """The probes on the cells, without those on the board or in the air."""
    full_ah: float | None = None
    cell_count: int | None = None
    probe_count: int | None = None
    charging: bool | None = None
    """The direction by a flag of its own; None also at rest."""
    faults: tuple[str, ...] | None = None
    serial: str | None = None
    model: str | None = None
    built: str | None = None


NOTHING = BmsFields()


def merged(parts: Iterable[BmsFields]) -> BmsFields:
    """Several replies about one pack as one; the later ones win."""
    fields: dict[str, Any] = {}
    for part in parts:
        fields |= {name: value for name, value in structs.asdict(part).items() if value is not None}
    return BmsFields(**fields)


def fitted(cell_v: Iterable[float]) -> tuple[float, ...]:
    """Without the unused slots, which come last and read 0 V or all ones."""
    cells = list(cell_v)
    while cells and checked_cell_v(cells[-1]) is None:
        cells.pop()
    return tuple(cells)


def is_a_temperature(reading_c: float) -> bool:
    return PROBE_RANGE_C[0] < reading_c < PROBE_RANGE_C[1]


def as_sample(pack: BmsFields) -> Sample | None:
    """None without a voltage and a current."""
    if pack.voltage_v is None or pack.current_a is None:
        return None
    capacity_ah = pack.full_ah or pack.rated_ah
    soc_pct = pack.soc_pct
    if soc_pct is None and capacity_ah and pack.remaining_ah is not None:
        soc_pct = round(100 * pack.remaining_ah / capacity_ah, 1)
    return Sample(
        NO_TIME,
        pack.voltage_v,
        pack.current_a,
        _mean_temperature(pack.cell_temperature_c or ()),
        cells_v=fitted(pack.cell_v or ()),
        low_voltage_cutoff=not LOW_VOLTAGE_CUTOFFS.isdisjoint(pack.faults or ()),
        pack_id=pack.serial,
        bms=BmsReport(
            soc_pct=None if soc_pct is None else float(soc_pct),
            capacity_ah=float(capacity_ah) if capacity_ah else None,
            cycles=pack.cycles,
            faults=pack.faults,
        ),
        cell_min_v=pack.cell_min_v,
        cell_max_v=pack.cell_max_v,
    )


def _mean_temperature(probes_c: tuple[float, ...]) -> float | None:
    probes = list(filter(is_a_temperature, probes_c))
    if all(c == _OPEN_INPUT_C for c in probes):
        return None
    if max(probes) > _OPEN_INPUT_C + _PROBE_SPREAD_C:
        probes = [c for c in probes if c != _OPEN_INPUT_C]
    return round(sum(probes) / len(probes), 2)
