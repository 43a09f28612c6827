"""Lays out the page: for several batteries a ranked table, and then each one's section."""

from collections import Counter
from collections.abc import Sequence
from importlib.resources import files

from edge import __version__
from edge.views.report import plots
from edge.views.report.battery_report import BatteryReport
from edge.views.report.battery_section import battery_section
from edge.views.report.markup import Content, Markup, tag
from edge.views.urgency import urgency
from edge.views.verdict import Tone
from edge.views.wording import alarm_name, day, interval, rough

MOST_IN_FULL = 50
"""Past this many, a battery has only its row, so that the page stays quick to open and print."""

_TALLIES: dict[Tone, str] = {
    "bad": "to replace now",
    "near": "to replace soon",
    "check": "to check",
    "good": "with life left",
    "unknown": "too early to judge",
}
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
    '<link rel="icon" href="data:,">'
)
_CAUTION = (
    "This is a forecast, not a safety device. It cannot foresee a sudden fault, and it does not "
    "replace a BMS's protection or a check of the battery."
)


def ranked(reports: Sequence[BatteryReport]) -> list[BatteryReport]:
    """The most urgent first."""
    return sorted(reports, key=_rank)


def page(reports: Sequence[BatteryReport], now_s: float, plan: Content = None) -> str:
    """The whole file, for batteries that are `ranked`. A fleet's `plan` goes above its table."""
    lead, others = _lead_and_others(reports)
    title, content = f"{len(others):,} batteries", []
    if lead:
        content.append(battery_section(lead, 0, "h1"))
    if others:
        content.append(_fleet(title, "h2" if lead else "h1", others, None if lead else plan))
        in_full = enumerate(others[:MOST_IN_FULL], 1)
        content += (battery_section(report, number, "h2") for number, report in in_full)
    title = lead.name if lead else title
    style = Markup(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    made = f"Made by fadewatch {__version__} on {day(now_s) or 'an unknown date'}."
    head = tag("head", _HEAD, tag("title", f"{title}: battery report"), tag("style", style))
    body = tag("body", tag("main", content), tag("footer", tag("p", _CAUTION), tag("p", made)))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def summary(reports: Sequence[BatteryReport]) -> str:
    lead, others = _lead_and_others(reports)
    first = [f"{lead.name}: {lead.verdict.headline}."] if lead else []
    return " ".join([*first, *_tallies(others).values()])


def _lead_and_others(
    reports: Sequence[BatteryReport],
) -> tuple[BatteryReport | None, Sequence[BatteryReport]]:
    """The page opens with the only battery, or with a bank of which all the others are packs."""
    if len(reports) == 1:
        return reports[0], []
    for bank in (report for report in reports if len(report.packs) == len(reports) - 1):
        others = [other for other in reports if other is not bank]
        if {pack.name for pack in bank.packs} == {other.name for other in others}:
            return bank, others
    return None, reports


def _rank(report: BatteryReport) -> tuple[object, ...]:
    worn_out = report.verdict.tone == "bad"
    health = report.latest if report.is_trusted else None
    return not worn_out, report.is_trusted, urgency(health), report.name


def _tallies(reports: Sequence[BatteryReport]) -> dict[Tone, str]:
    tones = Counter(report.verdict.tone for report in reports)
    return {tone: f"{tones[tone]:,} {words}." for tone, words in _TALLIES.items() if tones[tone]}


def _fleet(title: str, heading: str, reports: Sequence[BatteryReport], plan: Content) -> Markup:
    names = ("Battery", "Health", "Trend", "Cycles left", "Replace")
    headings = [tag("th", name, scope="col") for name in names]
    answer = [[tag("span", text, class_=tone), " "] for tone, text in _tallies(reports).items()]
    order = "The most urgent come first. Ranges are 95 % intervals."
    if len(reports) > MOST_IN_FULL:
        order += f" The first {MOST_IN_FULL} are in full below; --battery NAME shows any other."
    return tag(
        "section",
        tag(heading, title),
        tag("p", answer, class_="headline"),
        plan,
        tag("p", order, class_="note"),
        tag(
            "table",
            tag("thead", tag("tr", headings)),
            tag("tbody", (_row(report, number) for number, report in enumerate(reports, 1))),
            class_="fleet",
        ),
        plots.overlay_plot([report for report in reports[:MOST_IN_FULL] if report.is_trusted]),
    )


def _row(report: BatteryReport, number: int) -> Markup:
    health, verdict = None if report.has_sensor_fault else report.latest, report.verdict
    name = tag("a", report.name, href=f"#b{number}") if number <= MOST_IN_FULL else report.name
    flags = [alarm_name(a.kind) for a in report.active_alarms if not a.kind.startswith("end_of")]
    if report.warranty.verdict in ("at_risk", "claim"):
        flags.append(alarm_name(f"warranty_{report.warranty.verdict}"))
    left: Content = "0" if verdict.tone == "bad" else "unknown"
    if health and health.rul_cycles is not None and report.shows_forecast:
        bounds = interval(health.rul_low_cycles, health.rul_high_cycles)
        left = [rough(health.rul_cycles), " ", tag("small", f"({bounds})")]
    soh = f"{health.soh_pct:.0f} %" if health and health.soh_pct is not None else "unknown"
    return tag(
        "tr",
        tag("th", name, (tag("small", flag) for flag in flags), scope="row"),
        tag("td", soh),
        tag("td", plots.sparkline(report), aria_hidden="true"),
        tag("td", left),
        tag("td", verdict.when or verdict.headline.lower()),
        class_=verdict.tone,
    )
