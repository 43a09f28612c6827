"""What a table of capacities tells the forecast, for `forecast`, `report` and `train` alike."""

import math
from collections.abc import Sequence

from edge.pipeline.age import age_days, service_start_s
from firmware_bridge.logs.capacity.rows import CapacityRow, CapacityTable, Measurement
from models.battery import Battery
from models.conditions import OperatingConditions
from models.observation import ForecastInput, Observation
from models.units import DAY_S

_SAME_AGE_DAYS = 1e-3


def forecast_inputs(table: CapacityTable, battery: Battery) -> list[ForecastInput]:
    """One for each row."""
    return [
        ForecastInput(
            _clock_s(row),
            row.cycle,
            _observation(row.measurement) if row.measurement else None,
            OperatingConditions(row.temperature_c, row.mean_soc_pct, row.depth_pct),
            age,
        )
        for row, age in zip(table.rows, _ages_days(table.rows, battery), strict=True)
    ]


def _clock_s(row: CapacityRow) -> float | None:
    return row.time_s if row.steady_time_s is None else row.steady_time_s


def _ages_days(rows: Sequence[CapacityRow], battery: Battery) -> list[float | None]:
    """An export's own, unless `installed` is given."""
    first_s, last_s, last_days = rows[0].time_s, _clock_s(rows[-1]), rows[-1].age_days
    if battery.installed_s is not None or last_s is None or last_days is None:
        start_s = None if first_s is None else service_start_s(battery, first_s)
        return [age_days(row.time_s, start_s) for row in rows]
    # The daemon restates its past when `installed` is set later, but its old messages stay.
    restated = [age_days(_clock_s(row), last_s - last_days * DAY_S) or 0.0 for row in rows]
    return [
        row.age_days if abs((row.age_days or math.inf) - days) < _SAME_AGE_DAYS else days
        for row, days in zip(rows, restated, strict=True)
    ]


def _observation(measured: Measurement) -> Observation:
    """An export writes the observation's further fields among its health factors."""
    factors = dict(measured.factors)
    return Observation(
        measured.cycle,
        measured.capacity_ah,
        measured.sd_ah,
        measured.time_s,
        shared_sd_ah=max(factors.pop("shared_sd_ah", 0.0), 0.0),
        recalibrated=max(factors.pop("recalibrated", 1.0), 0.0) or 1.0,
        stepped=bool(factors.pop("stepped", 0.0)),
        factors=factors,
    )
