"""Joins an earlier stretch of a battery's life to the start of a later one.

The later stretch's samples are gone, but each of its `health` messages has kept what it told the
forecast. So its capacities and alarms stand, its counters move on by the earlier stretch's, and
its forecasts are made again from the whole life.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from edge.pipeline.age import age_days, service_start_s
from edge.pipeline.forecast_stage import ForecastStage
from edge.pipeline.health import health_message
from edge.pipeline.jobs import MonitorSettings, Snapshot
from edge.pipeline.messages import Health, Origin, address, tidy
from edge.pipeline.monitor import Entry
from models.bundle import load_model
from models.capacity.report import CapacityReport
from models.cycles.stress import DAY_S
from models.forecast.interface import Prognosis
from models.observation import ForecastInput
from models.reason import Reason

_TOTALS = ("throughput_ah", "throughput_kwh")
_FORECAST_KEYS = (
    *(key for key in Prognosis.__struct_fields__ if key in Health.__struct_fields__),
    *("reason_code", "age_days", "eol_ah", "eol_date", "method", "model"),
)


def restate_after(
    earlier: Sequence[Entry],
    later: Sequence[Entry],
    settings: MonitorSettings,
    clock_offset_s: float,
) -> list[Entry]:
    """The later entries as they follow the earlier."""
    healths = [entry.message for entry in earlier if isinstance(entry.message, Health)]
    cycles = max((health.cycle for health in healths), default=0.0)
    totals = {key: max((getattr(h, key) or 0.0 for h in healths), default=0.0) for key in _TOTALS}
    model = load_model(settings.model)
    stage = ForecastStage(settings, model)
    steps = [entry.forecast_input for entry in earlier if entry.forecast_input]
    stage.rebuild(steps)
    start_s = None
    if steps and (last := steps[-1]).time_s is not None:
        first_s = last.time_s - (last.age_days or 0.0) * DAY_S
        start_s = service_start_s(settings.battery, first_s, clock_offset_s)

    restated = []
    for entry in later:
        message, step = replace(entry.message, cycle=entry.message.cycle + cycles), None
        if isinstance(message, Health):
            known = [key for key in _TOTALS if getattr(message, key) is not None]
            message = replace(message, **{k: tidy(getattr(message, k) + totals[k]) for k in known})
            if entry.forecast_input:
                step = _moved_on(entry.forecast_input, cycles, start_s)
                prognosis, _ = stage.update(step)
                message = _with_forecast(message, settings, model.name, step, prognosis)
        # Other content needs another id, and the old id makes the new one unique.
        origin = Origin(
            gateway=message.gateway,
            battery=message.battery,
            pack_id=message.pack_id,
            history_id=message.id,
        )
        restated.append(Entry(address(message, origin, 0), step))
    return restated


def _moved_on(step: ForecastInput, cycles: float, start_s: float | None) -> ForecastInput:
    seen = step.observation
    return replace(
        step,
        cycle=step.cycle + cycles,
        observation=seen and replace(seen, cycle=seen.cycle + cycles),
        age_days=step.age_days if start_s is None else age_days(step.time_s, start_s),
    )


def _with_forecast(
    health: Health,
    settings: MonitorSettings,
    model_name: str,
    step: ForecastInput,
    prognosis: Prognosis,
) -> Health:
    reason = None
    if step.observation is None and health.reason and health.reason_code:
        # Why there was no estimate comes first; the rest was about the old forecast.
        reason = Reason(health.reason_code, health.reason.partition(". ")[0].rstrip(".") + ".")
    report = CapacityReport(cycle=health.cycle, reason=reason)
    snapshot = Snapshot(time_s=health.time, sensor_fault=health.reason_code == "sensor_fault")
    fresh = health_message(settings, model_name, report, step, prognosis, snapshot)
    return replace(health, **{key: getattr(fresh, key) for key in _FORECAST_KEYS})
