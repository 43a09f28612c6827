"""Reads back the table that `fadewatch export` writes, which has a row for each health message.

Most rows repeat the running estimate. What the forecast was told is in the `observed_` columns.
A fleet's database has only the message's `observation_ah`, and release 0.1.0 wrote neither: there
a row is a measurement if it names a `capacity_source`.
"""

import math
from collections.abc import Sequence
from itertools import accumulate

from firmware_bridge.logs.capacity.columns import OBSERVED, BatteryColumns
from firmware_bridge.logs.capacity.rows import (
    LARGEST,
    MAX_CYCLE,
    CapacityRow,
    Measurement,
    finite_at,
    within,
)
from firmware_bridge.logs.errors import FileError

_LEAST_AH = 1e-12


def exported_rows(battery: BatteryColumns, times_s: Sequence[float]) -> list[CapacityRow]:
    """In the order of publication, also if a spreadsheet has turned that round."""
    cycles, steady_s = battery.values("cycle"), battery.values("input_time_s")
    if not 0 <= min(cycles) <= max(cycles) <= MAX_CYCLE:
        raise FileError(f"a cycle is not between 0 and {MAX_CYCLE:,}")
    order = [row for row, time_s in enumerate(steady_s) if abs(time_s) <= LARGEST]
    if order:
        order.sort(key=steady_s.__getitem__)
    else:
        order = sorted(range(len(cycles)), key=lambda row: (cycles[row], times_s and times_s[row]))
    ages = battery.values("input_age_days" if any(map(math.isfinite, steady_s)) else "age_days")
    rows = map(
        CapacityRow,
        accumulate((cycles[row] for row in order), max),
        within(times_s, order),
        within(battery.values("capacity"), order, _LEAST_AH, LARGEST),
        within(battery.values("capacity_sd"), order, _LEAST_AH, LARGEST),
        within(battery.values("mean_temperature"), order, -100, 200),
        within(battery.values("mean_soc"), order, 0, 100),
        within(battery.values("depth"), order, 0, 100),
        _measurements(battery, times_s, order),
        within(ages, order, 0, 1e6),
        within(steady_s, order),
    )
    return list(rows)


def _measurements(
    battery: BatteryColumns, times_s: Sequence[float], order: Sequence[int]
) -> list[Measurement | None]:
    values = battery.values
    observed = battery.with_prefix(OBSERVED)
    if not any(map(math.isfinite, values("input_time_s"))):
        capacities, sds = values("observation_ah"), values("observation_sd_ah")
        if not any(within(capacities, order)):
            sourced = zip(values("capacity"), values("is_new"), strict=True)
            capacities, sds = [ah * is_new for ah, is_new in sourced], values("capacity_sd")
        stated = {"capacity_ah": capacities, "sd_ah": sds, "time_s": times_s}
        observed |= {name: column for name, column in stated.items() if column}
    return [_measurement(finite_at(observed, row), values("cycle")[row]) for row in order]


def _measurement(cells: dict[str, float], cycle: float) -> Measurement | None:
    if not _LEAST_AH <= cells.get("capacity_ah", 0) <= LARGEST:
        return None
    return Measurement(
        min(max(cells.pop("cycle", cycle), 0), MAX_CYCLE),
        cells.pop("capacity_ah"),
        max(cells.pop("sd_ah", 0), 0) or None,
        cells.pop("time_s", None),
        cells,
    )
