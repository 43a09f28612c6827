"""The one place where a battery's `health` message is built."""

from datetime import UTC, datetime, timedelta

from msgspec.structs import replace

from edge.pipeline.assessment import assess
from edge.pipeline.jobs import Snapshot
from edge.pipeline.messages import FACTOR_KEYS, Health, tidy
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.sample import is_unix_time
from models.capacity.report import CapacityReport
from models.forecast.interface import RUN_OUT_CODE, Outlook, Prognosis
from models.observation import ForecastInput
from models.reason import Reason

# A wrong scale looks like a worn battery, so nothing that we infer is published.
_SENSOR_FAULT = Prognosis(
    status="learning",
    reason=Reason(
        "sensor_fault",
        "The readings cannot be trusted, so there is no capacity and no forecast. "
        "The sensor_fault alarm says what to check.",
    ),
)


def health_message(
    settings: MonitorSettings,
    model_name: str,
    report: CapacityReport,
    step: ForecastInput,
    prognosis: Prognosis,
    snapshot: Snapshot,
    throughput_kwh: float | None = None,
    outlook: Outlook | None = None,
) -> Health:
    if snapshot.sensor_fault:
        report = CapacityReport(cycle=report.cycle, throughput_ah=report.throughput_ah)
        prognosis = _SENSOR_FAULT
    battery, capacity_ah, time_s = settings.battery, report.capacity_ah, snapshot.time_s
    observation = step.observation
    health = Health(
        time=time_s,
        cycle=float(report.cycle),
        status=prognosis.status,
        capacity_ah=tidy(capacity_ah),
        capacity_sd_ah=tidy(report.capacity_sd_ah),
        observation_ah=tidy(observation.capacity_ah) if observation else None,
        observation_sd_ah=tidy(observation.sd_ah) if observation else None,
        recalibration_factor=tidy(observation.recalibrated) if observation else None,
        capacity_source=report.capacity_source,
        narx_capacity_ah=tidy(report.narx_capacity_ah),
        measured_ah=tidy(report.measured_ah),
        throughput_ah=tidy(report.throughput_ah),
        throughput_kwh=tidy(throughput_kwh),
        age_days=tidy(step.age_days),
        temperature_c=step.conditions.temperature_c,
        mean_soc_pct=step.conditions.mean_soc_pct,
        depth_pct=step.conditions.depth_pct,
        resistance_ohm=tidy(report.resistance_ohm),
        bms_implied_capacity_ah=tidy(report.bms_implied_capacity_ah),
        soh_pct=None if capacity_ah is None else tidy(100 * capacity_ah / battery.rated_ah),
        chemistry=battery.chemistry,
        rated_ah=battery.rated_ah,
        eol_ah=round(battery.eol_ah, 12),
        cell_spread_v=tidy(snapshot.cell_spread_v),
        cell_finding=snapshot.cells.finding,
        weakest_cell=snapshot.cells.cell,
        recoverable_ah=tidy(snapshot.cells.recoverable_ah),
        bms_capacity_ah=tidy(snapshot.bms.capacity_ah),
        bms_cycles=snapshot.bms.cycles,
        method=settings.method,
        model=model_name,
    )
    if factors := {key: tidy(value) for key, value in report.factors.items() if key in FACTOR_KEYS}:
        health = replace(health, **factors)
    return with_forecast(health, settings, prognosis, outlook, report.reason)


def with_forecast(
    health: Health,
    settings: MonitorSettings,
    prognosis: Prognosis,
    outlook: Outlook | None,
    capacity_reason: Reason | None = None,
) -> Health:
    """Set every key that depends on the forecast."""
    time_s = health.time
    reasons = [reason for reason in (capacity_reason, prognosis.reason) if reason]
    health = replace(
        health,
        status=prognosis.status,
        reason=" ".join(reason.text for reason in reasons) or None,
        reason_code=_leading_code([reason.code for reason in reasons]),
        rul_cycles=tidy(prognosis.rul_cycles),
        rul_low_cycles=tidy(prognosis.rul_low_cycles),
        rul_high_cycles=tidy(prognosis.rul_high_cycles),
        rul_days=tidy(prognosis.rul_days),
        rul_low_days=tidy(prognosis.rul_low_days),
        rul_high_days=tidy(prognosis.rul_high_days),
        eol_date=_date_after(time_s, tidy(prognosis.rul_days)),
        rul_basis=prognosis.rul_basis,
        calendar_share_pct=tidy(prognosis.calendar_share_pct),
        regenerating=prognosis.regenerating,
    )
    advice, warranty = assess(settings, health, outlook)
    return replace(
        health,
        advice=advice[0].message if advice else None,
        advice_years_gained=advice[0].years_gained if advice else None,
        warranty_verdict=warranty.verdict if settings.warranty else None,
        warranty_risk_pct=warranty.chance_below_pct,
        warranty_end_date=_date_after(time_s, warranty.days_left or None),
    )


def _date_after(time_s: float | None, days: float | None) -> str | None:
    if time_s is None or days is None or not is_unix_time(time_s):
        return None
    try:
        return (datetime.fromtimestamp(time_s, UTC) + timedelta(days=days)).date().isoformat()
    except (OverflowError, ValueError):
        return None


def _leading_code(codes: list[str]) -> str | None:
    """A forecast that has run out changes what the RUL means, so it comes first."""
    return RUN_OUT_CODE if RUN_OUT_CODE in codes else next(iter(codes), None)
