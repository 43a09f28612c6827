"""An owner's questions, each answered in a sentence or two, and how to learn more."""

import math
from typing import NamedTuple

from edge.views.report.battery_report import BatteryReport
from edge.views.verdict import Tone
from edge.views.wording import counted, day, interval, whole

SOURCE_NAMES = {
    "counted": "counted charge",
    "narx": "neural network",
    "voltage": "voltage",
}
"""Each `capacity_source` in words."""


_ROUGH_SHARE = 0.03
"""Of the capacity. An sd above this hides a year's fade, and a deep discharge would shrink it."""
_CELL_FINDINGS = {
    "imbalance": ("is out of balance,", "not worn."),
    "worn": ("has lost capacity.", "Balancing will not mend that."),
    "resistance": ("has a high resistance.", "Check its terminals and links first."),
}
NO_VERDICT = "Nothing can be said until the readings and the settings are right."


class Answer(NamedTuple):
    question: str
    lead: str
    """The answer itself, in a few words."""
    rest: str = ""
    tone: Tone = "unknown"


def state_answers(report: BatteryReport) -> list[Answer]:
    """The first three. The fourth is `warranty_answer`."""
    weakest = _weakest_pack if report.is_bank else _weakest_cell
    return [_health(report), weakest(report), _advice(report)]


def amp_hours(ah: float, sd_ah: float | None = None) -> str:
    """Three digits, or as many as show the first of the sd."""
    decimals = 2 - math.floor(math.log10(ah)) if ah > 0 else 0
    if sd_ah:
        decimals = min(-math.floor(math.log10(sd_ah / 2)), decimals + 2)
    decimals = max(decimals, 0)
    return f"{ah:,.{decimals}f}" + (f" ± {sd_ah:.{decimals}f}" if sd_ah else "") + " Ah"


def evidence(report: BatteryReport) -> str:
    health = report.latest
    if health is None:
        return f"No usable cycle was found in {report.source}."
    text = f"{counted(sum(report.methods.values()), 'capacity estimate')} in {report.source}"
    text += f", up to cycle {whole(health.cycle)}"
    first, last = day(report.first_time), day(health.time)
    if first and last:
        text += f", from {first} to {last}" if first != last else f", on {last}"
    if set(report.methods) - {"counted"}:
        parts = (
            f"{n:,} by {SOURCE_NAMES.get(method, method)}" for method, n in report.methods.items()
        )
        text += f" ({', '.join(parts)})"
    return f"{text}."


def how_sure(report: BatteryReport) -> str | None:
    health = report.latest
    if health is None or health.rul_low_cycles is None or not report.shows_forecast:
        return None
    text = f"The 95 % interval is {interval(health.rul_low_cycles, health.rul_high_cycles)} cycles"
    text += ", if it is used as it has been. "
    if health.rul_basis == "own_trend":
        text += "It rests on this battery's own fade."
    else:
        text += "It rests on how other batteries aged: this one's own fade does not show yet."
    if health.calendar_share_pct is not None:
        text += (
            f" Of the fade to come, {health.calendar_share_pct:.0f} % is put down to time alone."
        )
    return f"{text} The method is {health.method}, with the model {health.model}."


def ways_to_a_better_estimate(report: BatteryReport) -> list[str]:
    health = report.latest
    if health is None:
        return ["Check chemistry, cells and rated_ah. Then charge it to full, and discharge it."]
    ways = []
    first = report.measurements[0] if report.measurements else health
    if health.status == "end_of_life" and (first.capacity_ah or 0.0) < first.eol_ah:
        ways.append("It was already below the limit when first measured: check rated_ah.")
    if not health.capacity_ah or (health.capacity_sd_ah or 0.0) > _ROUGH_SHARE * health.capacity_ah:
        ways.append(
            "Charge it to full, then run it down to empty without charging in between, with the "
            "gateway on throughout. That measures the capacity directly."
        )
    if report.is_dated and report.settings and report.settings.battery.installed_s is None:
        ways.append("Set installed, the date on which it entered service, if that was earlier.")
    if report.is_dated and report.settings and not report.treatment.hours_by_temperature_c:
        ways.append("Give it a temperature reading: heat is the main cause of ageing at rest.")
    return ways


def _health(report: BatteryReport) -> Answer:
    question, health = "Is it healthy?", report.latest
    if report.has_sensor_fault:
        return Answer(question, "Unknown", "during a sensor fault.")
    if health is None:
        return Answer(question, "Not known yet.")
    beliefs = [
        f"{words} {amp_hours(ah)}"
        for words, ah in (
            ("The BMS says", health.bms_capacity_ah),
            ("The BMS's charge state implies", health.bms_implied_capacity_ah),
        )
        if ah is not None
    ]
    bms = "".join(f" {belief}." for belief in beliefs)
    if health.capacity_ah is None or health.soh_pct is None:
        return Answer(question, "Not known yet.", f"It is rated {health.rated_ah:g} Ah.{bms}")
    held = amp_hours(health.capacity_ah, health.capacity_sd_ah)
    regained = " Some of that was just regained, and will pass." * health.regenerating
    rest = f"of its rated {health.rated_ah:g} Ah: {held}.{regained}{bms}"
    return Answer(question, f"{health.soh_pct:.0f} %", rest)


def _weakest_pack(report: BatteryReport) -> Answer:
    question, health = "Which pack is weak?", report.latest
    silent = f" No word from {health.silent_packs}." if health and health.silent_packs else ""
    lead, rest = "Not known yet.", ""
    if health and health.weakest_pack:
        lead, rest = health.weakest_pack, f"is the weakest of {health.bank_packs}"
        soh = next((pack.soh_pct for pack in report.packs if pack.name == lead), None)
        rest += "." if soh is None else f", at {soh:.0f} %."
    if alarm := report.alarm("pack_not_sharing"):
        return Answer(question, lead, f"{rest} {alarm.message}{silent}", "near")
    return Answer(question, lead, rest + silent)


def _weakest_cell(report: BatteryReport) -> Answer:
    question, health, alarm = "Is a cell weak?", report.latest, report.alarm("weak_cell")
    if report.has_sensor_fault:
        return Answer(question, "Not known.")
    if health and health.cell_finding in _CELL_FINDINGS:
        lead, rest = _CELL_FINDINGS[health.cell_finding]
        if health.recoverable_ah:
            two_digits = float(f"{health.recoverable_ah:.2g}")
            rest += f" Balancing would give back about {two_digits:g} Ah."
        cell = f"Cell {health.weakest_cell}" if health.weakest_cell else "A cell"
        return Answer(question, f"{cell} {lead}", rest, "near")
    if alarm:
        return Answer(question, "Yes.", alarm.message, "near")
    if health and health.cell_spread_v is not None:
        spread_mv = 1000 * health.cell_spread_v
        return Answer(question, "Not so far.", f"The cells differ by {spread_mv:.0f} mV.")
    if health and health.cell_finding == "balanced":
        return Answer(question, "Not so far.", "The cells are in balance.")
    return Answer(question, "Not known:", "the record has no cell voltages to compare.")


def _advice(report: BatteryReport) -> Answer:
    question, health = "What should I change?", report.latest
    if report.advice:
        return Answer(question, "", report.advice[0].message)
    if not report.is_trusted:
        return Answer(question, "", NO_VERDICT)
    if health and health.status == "end_of_life":
        return Answer(question, "The battery.", "Gentler use will not bring its capacity back.")
    if health is None or health.status != "ok" or health.rul_days is None:
        return Answer(question, "No advice:", "that needs a forecast in years.")
    if report.settings is None and health.advice:
        return Answer(question, "", health.advice)
    if report.is_bank:
        return Answer(question, "Nothing", "that would surely add much life to its weakest pack.")
    if not (report.treatment.hours_by_temperature_c or report.treatment.hours_by_soc_pct):
        return Answer(question, "No advice:", "the record does not say how it is treated.")
    return Answer(question, "Nothing.", "No change would surely add much life.")
