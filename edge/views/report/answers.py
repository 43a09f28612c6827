"""The answer in plain words: how healthy, when to replace, how sure, and on what evidence."""

import math
from datetime import UTC, datetime
from typing import Literal

from edge.pipeline.messages import Health, has_run_out
from edge.views.report.battery_report import BatteryReport
from edge.views.wording import counted, interval, whole
from firmware_bridge.sample import is_unix_time

Tone = Literal["bad", "near", "good", "unknown"]

_DAY_S = 86400
_NEAR_SHARE = 0.1
"""Of the cycles so far: with fewer left, a battery is never shown as good."""
_METHODS = {
    "counted": "from counted charge",
    "narx": "from the neural network",
    "voltage": "from rested voltages",
}
_LEFT_OUT = {
    "incomplete_row": "Rows with no time, voltage or current",
    "unreadable_row": "Rows that could not be read",
    "overlapping_row": "Rows that another file already covers",
    "implausible_voltage": "Samples with a voltage that this battery cannot have",
    "implausible_current": "Samples with a current that this battery cannot carry",
    "stray_time": "Samples whose time does not fit those around them",
    "no_time": "Samples with no time",
}


def tone(report: BatteryReport) -> Tone:
    health = report.latest
    if health is None or health.status == "learning":
        return "unknown"
    if health.status == "end_of_life":
        return "bad"
    alarmed = any(alarm.kind == "end_of_life_near" for alarm in report.active_alarms)
    late = health.rul_cycles is not None and health.rul_cycles < _NEAR_SHARE * health.cycle
    return "near" if alarmed or late else "good"


def headline(report: BatteryReport) -> str:
    health = report.latest
    if health is None or health.capacity_ah is None:
        return "No capacity estimate yet"
    if health.status == "end_of_life":
        return "Replace it: it has reached its end of life"
    if health.status == "beyond_horizon":
        return "No end of life in sight"
    if health.status == "learning" or health.rul_cycles is None:
        return "Too early to say when to replace it"
    if has_run_out(health):
        return "Measure its capacity: the forecast has run out"
    when = date_after(health, health.rul_days)
    if round(health.rul_cycles) < 1:
        return "Replace it soon: it is about to reach its end of life"
    return f"Replace in {cycles(health.rul_cycles)}" + (f", around {when}" if when else "")


def facts(report: BatteryReport) -> dict[str, str]:
    health = report.latest
    if health is None:
        return {
            "Health": "Unknown: no discharge has said anything about the capacity.",
            "Evidence": f"None in {report.source}.",
        }
    said = {
        "Health": _health(health),
        "When to replace": _when(health),
        "How sure": _how_sure(health),
    }
    return {title: text for title, text in said.items() if text} | {
        "Evidence": _evidence(report, health)
    }


def left_out_reason(code: str) -> str:
    return _LEFT_OUT.get(code, code.replace("_", " ").capitalize())


def alarm_name(kind: str) -> str:
    return kind.replace("_", " ").capitalize().replace("Bms", "BMS")


def cycles(count: float) -> str:
    return f"about {counted(rough(count), 'cycle')}" if round(count) else "less than a cycle"


def rough(count: float) -> float:
    """Three digits: a forecast does not know more."""
    return float(f"{count:.3g}")


def cycles_interval(health: Health) -> str:
    return interval(health.rul_low_cycles, health.rul_high_cycles, lambda n: whole(rough(n)))


def day(time_s: float | None) -> str | None:
    if time_s is None or not is_unix_time(time_s):
        return None
    moment = datetime.fromtimestamp(time_s, UTC)
    return f"{moment.day} {moment:%B %Y}"


def date_after(health: Health, days: float | None) -> str | None:
    """A day, a month or a year: the further off, the coarser."""
    if days is None or health.time is None or not is_unix_time(health.time):
        return None
    then = day(health.time + days * _DAY_S)
    dropped = 0 if days < 90 else 1 if days < 10 * 365 else 2
    return " ".join(then.split()[dropped:]) if then else None


def _health(health: Health) -> str:
    if health.capacity_ah is None or health.soh_pct is None:
        return f"Unknown. {health.reason or ''}"
    decimals = max(3 - math.floor(math.log10(health.rated_ah)), 0)
    spread = f" ± {health.capacity_sd_ah:.{decimals}f}" if health.capacity_sd_ah else ""
    text = (
        f"{health.soh_pct:.0f} % of its rated {health.rated_ah:g} Ah: "
        f"it holds {health.capacity_ah:,.{decimals}f}{spread} Ah."
    )
    return text + " Some of that was just regained, and will pass." * health.regenerating


def _when(health: Health) -> str:
    limit = f"{health.eol_ah:g} Ah"
    if health.status == "end_of_life":
        return f"Now. Its capacity has fallen below the limit of {limit}."
    if health.rul_cycles is None or has_run_out(health):
        reason = health.reason if health.capacity_ah is not None else None
        return f"When it falls to {limit}. {reason or 'There is no forecast yet.'}"
    start = "A first guess is that it" if health.status == "learning" else "It"
    text = f"{start} falls to {limit} in {cycles(health.rul_cycles)}"
    if health.rul_days is None:
        return text + "."
    return f"{text}, or {_span(health.rul_days)} at its present use."


def _how_sure(health: Health) -> str:
    if health.status == "end_of_life" or health.rul_low_cycles is None:
        return ""
    text = f"The 95 % interval is {cycles_interval(health)} cycles"
    early, late = (date_after(health, days) for days in (health.rul_low_days, health.rul_high_days))
    if early:
        text += f" ({early} to {late})" if late else f" ({early} or later)"
    if health.rul_basis == "own_trend":
        return f"{text}. It rests on this battery's own fade."
    return f"{text}. It rests on how other batteries aged: this one's own fade does not show yet."


def _evidence(report: BatteryReport, health: Health) -> str:
    text = f"{counted(report.estimates, 'capacity estimate')} in {report.source}"
    text += f", up to cycle {health.cycle:,.0f}"
    first, last = day(report.first_time), day(health.time)
    if first and last:
        text += f", from {first} to {last}" if first != last else f", on {last}"
    if set(report.methods) - {"counted"}:
        parts = (f"{n:,} {_METHODS.get(method, method)}" for method, n in report.methods.items())
        text += f": {', '.join(parts)}"
    return f"{text}. Forecast by {health.method}, with the model {health.model}."


def _span(days: float) -> str:
    if days < 1:
        return "less than a day"
    if days < 90:
        return counted(days, "day")
    return counted(days / 30.44, "month") if days < 1000 else counted(days / 365.25, "year")
