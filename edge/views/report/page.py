"""Lays out the report: the ranked table, then each battery's answer and plots."""

from collections import Counter
from collections.abc import Sequence
from importlib.resources import files

from edge import __version__
from edge.pipeline.messages import Alarm
from edge.views.report import answers, plots
from edge.views.report.battery_report import BatteryReport
from edge.views.report.markup import Content, Markup, join, tag
from edge.views.urgency import urgency
from edge.views.wording import counted

MOST_IN_FULL = 50
"""Past this many, a battery has only its row, so that the page stays quick to open and print."""

_MOST_REASONS = 6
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
    return sorted(reports, key=lambda report: (urgency(report.latest), report.name))


def page(reports: Sequence[BatteryReport], now_s: float) -> str:
    """The whole file, for batteries that are `ranked`."""
    if len(reports) == 1:
        title, content = reports[0].name, _battery(reports[0], 1, "h1")
    else:
        title = f"{len(reports):,} batteries"
        in_full = enumerate(reports[:MOST_IN_FULL], 1)
        content = join([_fleet(title, reports), (_battery(each, n, "h2") for n, each in in_full)])
    style = Markup(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    made = f"Made by fadewatch {__version__} on {answers.day(now_s) or 'an unknown date'}."
    head = tag("head", _HEAD, tag("title", f"{title}: battery report"), tag("style", style))
    body = tag("body", tag("main", content), tag("footer", tag("p", _CAUTION), tag("p", made)))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def summary(reports: Sequence[BatteryReport]) -> str:
    return " ".join(_tallies(reports).values())


def _tallies(reports: Sequence[BatteryReport]) -> dict[answers.Tone, str]:
    tones = Counter(map(answers.tone, reports))
    phrases: dict[answers.Tone, str] = {
        "bad": "to replace now",
        "near": "to replace soon",
        "good": "with life left",
        "unknown": "too early to judge",
    }
    return {tone: f"{tones[tone]:,} {words}." for tone, words in phrases.items() if tones[tone]}


def _fleet(title: str, reports: Sequence[BatteryReport]) -> Markup:
    names = ("Battery", "Health", "Trend", "Cycles left", "Replace")
    headings = [tag("th", name, scope="col") for name in names]
    answer = [[tag("span", text, class_=tone), " "] for tone, text in _tallies(reports).items()]
    order = "The most urgent come first; 95 % intervals are in brackets."
    rest = None
    if len(reports) > MOST_IN_FULL:
        rest = f" The first {MOST_IN_FULL} are shown in full below; --battery NAME shows any other."
    return tag(
        "section",
        tag("h1", title),
        tag("p", answer, class_="answer"),
        tag("p", order, rest, " ", _CAUTION, class_="note"),
        tag(
            "table",
            tag("thead", tag("tr", headings)),
            tag("tbody", (_row(report, number) for number, report in enumerate(reports, 1))),
            class_="fleet",
        ),
    )


def _row(report: BatteryReport, number: int) -> Markup:
    health, tone = report.latest, answers.tone(report)
    name = tag("a", report.name, href=f"#b{number}") if number <= MOST_IN_FULL else report.name
    alarms = [a.kind for a in report.active_alarms if not a.kind.startswith("end_of_life")]
    left: Content = "unknown"
    when = {"bad": "now", "near": "soon", "good": "not yet", "unknown": "too early to say"}[tone]
    if health and health.status == "end_of_life":
        left = "0"
    elif health and health.rul_cycles is not None:
        middle = f"{answers.rough(health.rul_cycles):,.0f} "
        left = [middle, tag("small", f"({answers.cycles_interval(health)})")]
        when = (tone != "unknown" and answers.date_after(health, health.rul_days)) or when
    elif health and health.status == "beyond_horizon":
        left = "no end in sight"
    return tag(
        "tr",
        tag("th", name, (tag("small", answers.alarm_name(kind)) for kind in alarms), scope="row"),
        tag(
            "td", f"{health.soh_pct:.0f} %" if health and health.soh_pct is not None else "unknown"
        ),
        tag("td", plots.sparkline(report), aria_hidden="true"),
        tag("td", left),
        tag("td", when),
        class_=tone,
    )


def _battery(report: BatteryReport, number: int, heading: str) -> Markup:
    facts = [tag("div", tag("dt", a), tag("dd", b)) for a, b in answers.facts(report).items()]
    alarms = [
        tag("li", _alarm(alarm))
        for alarm in report.active_alarms
        if not alarm.kind.startswith("end_of_life")
    ]
    smaller = (plots.forecast_plot, plots.resistance_plot, plots.spread_plot)
    return tag(
        "section",
        tag(heading, report.name),
        tag("p", answers.headline(report), class_=f"answer {answers.tone(report)}"),
        tag("dl", facts),
        tag("ul", alarms, class_="alarms", aria_label="Active alarms") if alarms else None,
        plots.capacity_plot(report),
        tag("div", (plot(report) for plot in smaller), class_="plots"),
        _past_alarms(report),
        _left_out(report),
        id=f"b{number}",
    )


def _alarm(alarm: Alarm) -> Content:
    return [tag("b", f"{answers.alarm_name(alarm.kind)}: "), alarm.message]


def _past_alarms(report: BatteryReport) -> Markup | None:
    rows = [
        tag(
            "tr",
            tag("td", f"Cycle {alarm.cycle:,.0f}", tag("small", answers.day(alarm.time))),
            tag("td", _alarm(alarm)),
        )
        for alarm in reversed(report.recent_alarms)
    ]
    return (
        tag("div", tag("h3", "Latest alarms"), tag("table", rows), class_="list") if rows else None
    )


def _left_out(report: BatteryReport) -> Markup:
    counts = [(answers.left_out_reason(code), n) for code, n in report.left_out.items() if n]
    reasons = Counter(report.without_estimate)
    listed = reasons.most_common(_MOST_REASONS)
    counts += [(f"Reports with no new estimate. {reason}", count) for reason, count in listed]
    if others := reasons.total() - sum(count for _, count in listed):
        counts.append((f"More, for {counted(len(reasons) - len(listed), 'other reason')}", others))
    rows = [tag("tr", tag("td", f"{count:,}"), tag("td", reason)) for reason, count in counts]
    return tag(
        "div",
        tag("h3", "What was left out, and why"),
        tag("table", rows) if rows else None,
        (tag("p", note) for note in report.notes),
        None if rows or report.notes else tag("p", "No row, sample or discharge was rejected."),
        class_="list",
    )
