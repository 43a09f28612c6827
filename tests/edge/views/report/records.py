"""Made-up messages of a battery that fades in a straight line."""

from edge.pipeline.messages import Alarm, Health
from edge.views.report.battery_report import BatteryReport

START_S = 1_700_000_000.0
"""14 November 2023."""


def health(cycle, life=1000, **changes):
    left = life - cycle
    figures = {
        "time": START_S + cycle * 86400,
        "cycle": float(cycle),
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
