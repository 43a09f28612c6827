"""Joins an earlier stretch of a battery's life to the start of a later one.

The later stretch's samples are gone, but each of its `health` messages has kept what it told the
forecast. So its capacities and alarms stand, its counters move on by the earlier stretch's, and
its forecasts are made again from the whole life.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from edge.pipeline.age import age_days, implied_start_s, restated
from edge.pipeline.forecast_stage import ForecastStage
from edge.pipeline.health import with_forecast
from edge.pipeline.messages import Entry, Health, Message, Origin, address, tidy
from edge.pipeline.settings import MonitorSettings
from models.bundle import load_model
from models.observation import ForecastInput
from models.reason import Reason

_TOTALS = ("throughput_ah", "throughput_kwh")


def restate_after(
    earlier: Sequence[Entry],
    later: Sequence[Entry],
    settings: MonitorSettings,
    clock_offset_s: float,
) -> list[Entry]:
    """The later entries as they follow the earlier."""
    history = [entry.forecast_input for entry in earlier if entry.forecast_input]
    if not history:
        return list(later)
    last = history[-1]
    start_s = implied_start_s(settings.battery, last, clock_offset_s)
    totals = {
        key: max(getattr(entry.message, key, None) or 0.0 for entry in earlier) for key in _TOTALS
    }
    model = load_model(settings.model)
    entries, then, stage, prognosis = [], None, None, None
    for entry in later:
        message, step = _counted_on(entry.message, last.cycle, totals), entry.forecast_input
        if isinstance(message, Health):
            if stage is None or then != settings.as_of(message.time):
                then = settings.as_of(message.time)
                stage = ForecastStage(then, model)
                stage.rebuild(restated(history, then, start_s, clock_offset_s))
            if step:
                history.append(step := _moved_on(step, last.cycle, start_s))
                prognosis, _ = stage.update(step)
            if then and prognosis and message.reason_code != "sensor_fault":
                age = tidy(history[-1].age_days)
                message = replace(message, age_days=age, method=then.method, model=model.name)
                reason = None if history[-1].observation else _first_reason(message)
                message = with_forecast(message, then, prognosis, stage.outlook(), reason)
        entries.append(Entry(_with_new_id(message), step))
    return entries


def _counted_on(message: Message, cycles: float, totals: dict[str, float]) -> Message:
    known = [key for key in totals if getattr(message, key, None) is not None]
    sums = {key: tidy(getattr(message, key) + totals[key]) for key in known}
    return replace(message, cycle=message.cycle + cycles, **sums)


def _moved_on(step: ForecastInput, cycles: float, start_s: float) -> ForecastInput:
    seen = step.observation
    return replace(
        step,
        cycle=step.cycle + cycles,
        observation=seen and replace(seen, cycle=seen.cycle + cycles),
        age_days=age_days(step.time_s, start_s),
    )


def _first_reason(health: Health) -> Reason | None:
    """Why there was no estimate comes first; any more was about the old forecast."""
    if not (health.reason and health.reason_code):
        return None
    return Reason(health.reason_code, health.reason.partition(". ")[0].rstrip(".") + ".")


def _with_new_id(message: Message) -> Message:
    """No id may have two contents. The old one makes the new one unique."""
    origin = Origin(
        gateway=message.gateway,
        battery=message.battery,
        pack_id=message.pack_id,
        history_id=message.id,
    )
    return address(message, origin, 0)
