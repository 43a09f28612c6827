"""Made-up messages of a battery that fades in a straight line."""

from dataclasses import replace

from edge.pipeline.messages import Alarm, Health
from edge.pipeline.settings import MonitorSettings
from edge.views.report.battery_report import BatteryReport
from models.advice import advise
from models.battery import describe_battery
from models.warranty import ServiceUse, WarrantyTerms, assess_warranty
from tests.models.test_advice import MadeUpOutlook

START_S = 1_700_000_000.0
"""14 November 2023."""
NO_FORECAST = dict.fromkeys(
    f"rul{bound}_{unit}" for bound in ("", "_low", "_high") for unit in ("cycles", "days")
)


def health(cycle, life=1000, **changes):
    left = life - cycle
    figures = {
        "time": START_S + cycle * 86400,
        "cycle": float(cycle),
        "age_days": float(cycle),
        "status": "ok" if left > 0 else "end_of_life",
        "capacity_ah": 100 - 20 * cycle / life,
        "capacity_sd_ah": 0.4,
        "capacity_source": "counted",
        "soh_pct": 100 - 20 * cycle / life,
        "rated_ah": 100.0,
        "eol_ah": 80.0,
        "rul_basis": "own_trend",
        "cell_spread_v": 0.01 + cycle / 1e5,
        "resistance_ohm": 0.004,
        "regenerating": 20 <= cycle < 25,
        "method": "kccpf",
        "model": "generic",
    }
    for bound, share in (("", 1.0), ("_low", 0.8), ("_high", 1.5)):
        figures[f"rul{bound}_cycles"] = figures[f"rul{bound}_days"] = max(left, 0) * share
    return Health(**figures | changes)


def alarm(cycle, kind, message, active=True):
    return Alarm(
        time=START_S + cycle * 86400, cycle=cycle, kind=kind, active=active, message=message
    )


def battery_report(name, cycles=400, life=1000, more=(), left_out=None):
    healths = [health(cycle, life) for cycle in range(0, cycles + 1, max(cycles // 40, 1))]
    return BatteryReport.of(name, "a log", [*healths, *more], left_out or {})


def with_warranty(report):
    terms = WarrantyTerms(years=10, cycles=6000, throughput_kwh=30_000, retained_pct=70)
    settings = MonitorSettings(battery=describe_battery(100, chemistry="lfp"), warranty=terms)
    use = ServiceUse(days=400, cycles=400, throughput_kwh=2000, cycles_a_day=1, kwh_a_cycle=5)
    standing = assess_warranty(terms, 100, use, lambda _ah, days, _cycles: 0.4 if days else 0.0)
    advice = advise(MadeUpOutlook(None, 95.0, 10.0), 600)
    return replace(report, settings=settings, warranty=standing, advice=advice)
