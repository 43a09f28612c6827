"""Brings a record up to today's settings, which may be newer than its messages.

An owner adds a warranty, the date of installation or a change of rating, and then asks for a report
at once, before the daemon has sent anything under them.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import msgspec

from edge.pipeline.age import restated_as_of
from edge.pipeline.assessment import assess
from edge.pipeline.messages import Health, Message
from edge.pipeline.settings import MonitorSettings
from edge.views.report.battery_report import BatteryReport
from models.bundle import load_model
from models.errors import ModelError
from models.observation import ForecastInput

_RERATED = "The rating has been changed since this forecast. The next message brings a new one."
_FORECAST_KEYS = [key for key in Health.__struct_fields__ if key.startswith(("rul_", "eol_date"))]

model_named = cache(load_model)


def rerated_messages(messages: Iterable[Message], settings: MonitorSettings) -> Iterator[Message]:
    """Those that went out with the old rating get the new one, and lose their forecast."""
    changes_at_last_estimate = 0
    for message in messages:
        battery, changes = settings.as_of(message.time).battery, settings.changes_by(message.time)
        if isinstance(message, Health) and message.capacity_source:
            changes_at_last_estimate = changes
        if not isinstance(message, Health) or message.rated_ah == battery.rated_ah:
            yield message
            continue
        capacity_ah = message.capacity_ah if changes == changes_at_last_estimate else None
        yield msgspec.structs.replace(
            message,
            rated_ah=battery.rated_ah,
            eol_ah=battery.eol_ah,
            capacity_ah=capacity_ah,
            soh_pct=None if capacity_ah is None else 100 * capacity_ah / battery.rated_ah,
            status="learning",
            reason=_RERATED,
            reason_code="rating_changed",
            **dict.fromkeys(_FORECAST_KEYS),
        )


def assessed(
    report: BatteryReport, settings: MonitorSettings, history: Sequence[ForecastInput]
) -> BatteryReport:
    """With advice and the warranty, from a forecast that is made again."""
    report, health = replace(report, settings=settings), report.latest
    if health is None:
        return report
    settings, outlook = settings.as_of(health.time), None
    if history and history[-1].time_s is not None and health.time is not None:
        history = restated_as_of(history, settings, health.time)
        health = msgspec.structs.replace(health, age_days=history[-1].age_days)
    if history and report.is_trusted and (settings.warranty or health.advice):
        # Imported here, so that most reports from the store need no numba.
        from edge.pipeline.forecast_stage import forecast_after

        try:
            _, outlook = forecast_after(history, settings, model_named(settings.model))
        except ModelError as error:
            report = replace(
                report, notes=[*report.notes, f"No advice or warranty chance: {error}"]
            )
    advice, warranty = assess(settings, health, outlook, trusted=report.is_trusted)
    return replace(report, advice=advice, warranty=warranty)
