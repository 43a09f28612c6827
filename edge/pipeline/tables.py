"""What a table of capacities tells the forecast, for `forecast`, `report` and `train` alike."""

from edge.pipeline.age import age_days, service_start_s
from firmware_bridge.logs.formats.capacity_rows import CapacityTable, Measurement
from models.battery import Battery
from models.conditions import OperatingConditions
from models.observation import ForecastInput, Observation


def forecast_inputs(table: CapacityTable, battery: Battery) -> list[ForecastInput]:
    """One for each row. An export's own ages stand, unless `installed` is given."""
    first_s = table.rows[0].time_s
    start_s = None if first_s is None else service_start_s(battery, first_s)
    return [
        ForecastInput(
            row.time_s if row.steady_time_s is None else row.steady_time_s,
            row.cycle,
            _observation(row.measurement) if row.measurement else None,
            OperatingConditions(row.temperature_c, row.mean_soc_pct, row.depth_pct),
            age_days(row.time_s, start_s)
            if row.age_days is None or battery.installed_s is not None
            else row.age_days,
        )
        for row in table.rows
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
        factors=factors,
    )
