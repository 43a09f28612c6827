"""One battery's part of the page: the answers first, then what they rest on."""

import re
from collections.abc import Sequence

from edge.pipeline.messages import Alarm
from edge.views.report import answers, plots
from edge.views.report.battery_report import BatteryReport
from edge.views.report.evidence_sheet import evidence_sheet
from edge.views.report.markup import Content, Markup, table, tag
from edge.views.report.treatment import Band
from edge.views.report.warranty_answer import warranty_answer
from edge.views.wording import alarm_name, counted, day, figure, whole

_MOST_REASONS = 6
_ANSWERED = ("end_of_life", "end_of_life_near", "regeneration", "weak_cell", "pack_not_sharing")
"""The alarms that the headline and the answers already tell of."""
_LEFT_OUT = {
    "incomplete_row": "Rows with no time, voltage or current",
    "unreadable_row": "Rows that could not be read",
    "overlapping_row": "Rows that another file already covers",
    "implausible_voltage": "Samples with a voltage that this battery cannot have",
    "implausible_current": "Samples with a current that this battery cannot carry",
    "stray_time": "Samples whose time does not fit those around them",
    "no_time": "Samples with no time",
}
_SMALLER_PLOTS = (
    plots.forecast_plot,
    plots.incremental_capacity_plot,
    plots.resistance_plot,
    plots.spread_plot,
)


def battery_section(report: BatteryReport, number: int, heading: str) -> Markup:
    verdict, as_of = report.verdict, day(report.latest.time) if report.latest else None
    alarms = [tag("li", _alarm(a)) for a in report.active_alarms if a.kind not in _ANSWERED]
    more_advice = [each.message for each in report.advice[1:]]
    return tag(
        "section",
        tag("header", tag(heading, report.name), tag("small", as_of and f"as of {as_of}")),
        tag("p", verdict.headline, class_=f"headline {verdict.tone}"),
        tag("p", verdict.detail, class_="detail") if verdict.detail else None,
        tag("dl", map(_answer, [*answers.state_answers(report), warranty_answer(report)])),
        tag("ul", alarms, class_="alarms", aria_label="Active alarms") if alarms else None,
        _packs(report),
        plots.capacity_plot(report),
        _paragraphs("How sure this is", [answers.how_sure(report), answers.evidence(report)]),
        _paragraphs("What else would add life", more_advice),
        _paragraphs("How to get a better estimate", answers.ways_to_a_better_estimate(report)),
        _treatment(report),
        tag("div", (plot(report) for plot in _SMALLER_PLOTS), class_="plots"),
        _past_alarms(report),
        _left_out(report),
        evidence_sheet(report),
        id=f"b{number}",
    )


def _answer(answer: answers.Answer) -> Markup:
    text = [tag("b", answer.lead), " ", answer.rest]
    return tag("div", tag("dt", answer.question), tag("dd", text), class_=answer.tone)


def _paragraphs(title: str, texts: Sequence[str | None]) -> Markup | None:
    paragraphs = [tag("p", text) for text in texts if text]
    return tag("div", tag("h3", title), paragraphs, class_="list") if paragraphs else None


def _packs(report: BatteryReport) -> Markup | None:
    if not report.packs:
        return None
    rows = [
        [
            [pack.name, tag("small", " silent") if pack.silent else None],
            answers.amp_hours(pack.capacity_ah, pack.capacity_sd_ah) if pack.capacity_ah else "-",
            *(
                figure(percent, ".0f", " %")
                for percent in (pack.soh_pct, pack.capacity_share_pct, pack.current_share_pct)
            ),
        ]
        for pack in report.packs
    ]
    headings = ("Pack", "Capacity", "Health", "Share of capacity", "Share of current")
    note = "A sound pack carries about the same share of the current as it has of the capacity."
    return tag("div", table(headings, rows), tag("p", note, class_="note"), class_="list packs")


def _treatment(report: BatteryReport) -> Markup | None:
    treatment = report.treatment
    charts = [
        _shares("Time by temperature", treatment.hours_by_temperature_c, "°C"),
        _shares("Time by charge state", treatment.hours_by_soc_pct, "%"),
        _shares("Cycles by depth", treatment.cycles_by_depth_pct, "%"),
    ]
    if not any(charts):
        return None
    note = "From the means between estimates, which hide the peaks."
    if treatment.counted:
        kwh = treatment.discharged_kwh or 0.0
        note = f"It has delivered {kwh:,.{int(kwh < 100)}f} kWh."
        if treatment.cold_charged_ah:
            note += (
                f" It took {whole(treatment.cold_charged_ah)} Ah of charge near or below freezing."
            )
    return tag(
        "div",
        tag("h3", "How it has been treated"),
        tag("div", charts, class_="shares"),
        tag("p", note, class_="note"),
        class_="list",
    )


def _shares(title: str, bands: Sequence[Band], unit: str) -> Markup | None:
    """A bar for each band, from the first that is used to the last."""
    used = [place for place, band in enumerate(bands) if band.amount]
    if not used:
        return None
    total, rows = sum(band.amount for band in bands), []
    for band in bands[used[0] : used[-1] + 1]:
        name = f"{band.low:g} to {band.high:g}" if None not in (band.low, band.high) else ""
        name = name or (f"under {band.high:g}" if band.low is None else f"over {band.low:g}")
        share = f"{100 * band.amount / total:.0f}"
        bar = tag("span", class_="bar", style=f"width:{share}%")
        cells = [tag("th", f"{name} {unit}", scope="row"), tag("td", bar), tag("td", f"{share} %")]
        rows.append(tag("tr", cells))
    return tag("table", tag("caption", title), rows)


def _alarm(alarm: Alarm) -> Content:
    return [tag("b", f"{alarm_name(alarm.kind)}: "), alarm.message]


def _past_alarms(report: BatteryReport) -> Markup | None:
    rows = [
        tag(
            "tr",
            tag("td", day(alarm.time) or f"Cycle {whole(alarm.cycle)}"),
            tag("td", _alarm(alarm)),
        )
        for alarm in reversed(report.recent_alarms)
        if not (report.has_sensor_fault and alarm.kind.startswith("end_of_life"))
    ]
    if not rows:
        return None
    return tag("div", tag("h3", "Latest alarms"), tag("table", rows, class_="pairs"), class_="list")


def _left_out(report: BatteryReport) -> Markup | None:
    counts = [
        (_LEFT_OUT.get(code, code.replace("_", " ").capitalize()), count)
        for code, count in report.left_out.items()
        if count
    ]
    said: set[str] = set()
    for why, count in report.without_estimate[:_MOST_REASONS]:
        # Many reasons end in the same remedy, which is said once.
        sentences = [each for each in re.split(r"(?<=\.) ", why) if each not in said]
        said.update(sentences[1:])
        counts.append((f"Reports with no new estimate, such as: {' '.join(sentences)}", count))
    if others := report.without_estimate[_MOST_REASONS:]:
        counts.append(
            (f"More, for {counted(len(others), 'other reason')}", sum(n for _, n in others))
        )
    rows = [tag("tr", tag("td", f"{count:,}"), tag("td", reason)) for reason, count in counts]
    if not (rows or report.notes):
        return None
    return tag(
        "div",
        tag("h3", "What was left out, and why"),
        tag("table", rows, class_="pairs") if rows else None,
        (tag("p", note) for note in report.notes),
        class_="list",
    )
