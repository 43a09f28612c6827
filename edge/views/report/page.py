"""Lays out the report: the ranked table, then each battery's answer and plots."""

from collections import Counter
from collections.abc import Sequence
from importlib.resources import files

from edge import __version__
from edge.pipeline.messages import Alarm
from edge.views.report import plots, wording
from edge.views.report.battery_report import BatteryReport
from edge.views.report.markup import Content, Markup, join, tag
from edge.views.report.wording import counted
from edge.views.urgency import urgency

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


def ranked(dossiers: Sequence[BatteryReport]) -> list[BatteryReport]:
    """The most urgent first."""
    return sorted(dossiers, key=lambda dossier: (urgency(dossier.latest), dossier.name))


def page(dossiers: Sequence[BatteryReport], now_s: float) -> str:
    """The whole file, for batteries that are `ranked`."""
    if len(dossiers) == 1:
        title, content = dossiers[0].name, _battery(dossiers[0], 1, "h1")
    else:
        title = f"{len(dossiers):,} batteries"
        in_full = enumerate(dossiers[:MOST_IN_FULL], 1)
        content = join([_fleet(title, dossiers), (_battery(d, n, "h2") for n, d in in_full)])
    style = Markup(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    made = f"Made by fadewatch {__version__} on {wording.day(now_s) or 'an unknown date'}."
    head = tag("head", _HEAD, tag("title", f"{title}: battery report"), tag("style", style))
    body = tag("body", tag("main", content), tag("footer", tag("p", _CAUTION), tag("p", made)))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def summary(dossiers: Sequence[BatteryReport]) -> str:
    return " ".join(_tallies(dossiers).values())


def _tallies(dossiers: Sequence[BatteryReport]) -> dict[wording.Tone, str]:
    tones = Counter(map(wording.tone, dossiers))
    phrases: dict[wording.Tone, str] = {
        "bad": "to replace now",
        "near": "to replace soon",
        "good": "with life left",
        "unknown": "too early to judge",
    }
    return {tone: f"{tones[tone]:,} {words}." for tone, words in phrases.items() if tones[tone]}


def _fleet(title: str, dossiers: Sequence[BatteryReport]) -> Markup:
    names = ("Battery", "Health", "Trend", "Cycles left", "Replace")
    headings = [tag("th", name, scope="col") for name in names]
    answer = [[tag("span", text, class_=tone), " "] for tone, text in _tallies(dossiers).items()]
    order = "The most urgent come first; 95 % intervals are in brackets."
    rest = None
    if len(dossiers) > MOST_IN_FULL:
        rest = f" The first {MOST_IN_FULL} are shown in full below; --battery NAME shows any other."
    return tag(
        "section",
        tag("h1", title),
        tag("p", answer, class_="answer"),
        tag("p", order, rest, " ", _CAUTION, class_="note"),
        tag(
            "table",
            tag("thead", tag("tr", headings)),
            tag("tbody", (_row(dossier, number) for number, dossier in enumerate(dossiers, 1))),
            class_="fleet",
        ),
    )


def _row(dossier: BatteryReport, number: int) -> Markup:
    health, tone = dossier.latest, wording.tone(dossier)
    name = tag("a", dossier.name, href=f"#b{number}") if number <= MOST_IN_FULL else dossier.name
    alarms = [a.kind for a in dossier.active_alarms if not a.kind.startswith("end_of_life")]
    left: Content = "unknown"
    when = {"bad": "now", "near": "soon", "good": "not yet", "unknown": "too early to say"}[tone]
    if health and health.status == "end_of_life":
        left = "0"
    elif health and health.rul_cycles is not None:
        middle = f"{wording.rough(health.rul_cycles):,.0f} "
        left = [middle, tag("small", f"({wording.interval(health)})")]
        when = (tone != "unknown" and wording.date_after(health, health.rul_days)) or when
    elif health and health.status == "beyond_horizon":
        left = "no end in sight"
    return tag(
        "tr",
        tag("th", name, (tag("small", wording.alarm_name(kind)) for kind in alarms), scope="row"),
        tag(
            "td", f"{health.soh_pct:.0f} %" if health and health.soh_pct is not None else "unknown"
        ),
        tag("td", plots.sparkline(dossier), aria_hidden="true"),
        tag("td", left),
        tag("td", when),
        class_=tone,
    )


def _battery(dossier: BatteryReport, number: int, heading: str) -> Markup:
    facts = [tag("div", tag("dt", a), tag("dd", b)) for a, b in wording.facts(dossier).items()]
    alarms = [
        tag("li", _alarm(alarm))
        for alarm in dossier.active_alarms
        if not alarm.kind.startswith("end_of_life")
    ]
    smaller = (plots.forecast_plot, plots.resistance_plot, plots.spread_plot)
    return tag(
        "section",
        tag(heading, dossier.name),
        tag("p", wording.headline(dossier), class_=f"answer {wording.tone(dossier)}"),
        tag("dl", facts),
        tag("ul", alarms, class_="alarms", aria_label="Active alarms") if alarms else None,
        plots.capacity_plot(dossier),
        tag("div", (plot(dossier) for plot in smaller), class_="plots"),
        _past_alarms(dossier),
        _left_out(dossier),
        id=f"b{number}",
    )


def _alarm(alarm: Alarm) -> Content:
    return [tag("b", f"{wording.alarm_name(alarm.kind)}: "), alarm.message]


def _past_alarms(dossier: BatteryReport) -> Markup | None:
    rows = [
        tag(
            "tr",
            tag("td", f"Cycle {alarm.cycle:,.0f}", tag("small", wording.day(alarm.time))),
            tag("td", _alarm(alarm)),
        )
        for alarm in reversed(dossier.recent_alarms)
    ]
    return (
        tag("div", tag("h3", "Latest alarms"), tag("table", rows), class_="list") if rows else None
    )


def _left_out(dossier: BatteryReport) -> Markup:
    counts = [(wording.left_out_reason(code), n) for code, n in dossier.left_out.items() if n]
    reasons = Counter(dossier.without_estimate)
    listed = reasons.most_common(_MOST_REASONS)
    counts += [(f"Reports with no new estimate. {reason}", count) for reason, count in listed]
    if others := reasons.total() - sum(count for _, count in listed):
        counts.append((f"More, for {counted(len(reasons) - len(listed), 'other reason')}", others))
    rows = [tag("tr", tag("td", f"{count:,}"), tag("td", reason)) for reason, count in counts]
    return tag(
        "div",
        tag("h3", "What was left out, and why"),
        tag("table", rows) if rows else None,
        (tag("p", note) for note in dossier.notes),
        None if rows or dossier.notes else tag("p", "No row, sample or discharge was rejected."),
        class_="list",
    )
