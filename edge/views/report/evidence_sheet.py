"""A page to print for a warranty claim: the terms, the dated measurements, and the conditions."""

from edge.pipeline.messages import Health
from edge.views.report.answers import SOURCE_NAMES, amp_hours, evidence
from edge.views.report.battery_report import BatteryReport
from edge.views.report.markup import Content, Markup, table, tag
from edge.views.report.warranty_answer import warranty_answer
from edge.views.wording import day, figure, moment, whole

_TERMS = {"years": "Years", "cycles": "Cycles", "throughput_kwh": "Energy delivered, kWh"}
_CAUTION = (
    "These figures are estimates from the battery's own readings in ordinary use. They are not a "
    "capacity test: a maker will ask for its own, under its own conditions. Cycles and energy are "
    "counted from the start of the record, with initial_cycles added for the time before it."
)


def evidence_sheet(report: BatteryReport) -> Markup | None:
    settings, health = report.settings, report.latest
    if settings is None or settings.warranty is None or health is None:
        return None
    battery, answer = settings.battery, warranty_answer(report)
    about = [f"Rated {battery.rated_ah:g} Ah", battery.chemistry and battery.chemistry.upper()]
    about.append(health.pack_id and f"serial number {health.pack_id}")
    if installed := day(battery.installed_s):
        about.append(f"in service since {installed}")
    else:
        about.append("with its age counted from the first reading")
    changes = (
        tag("p", f"Changed on {day(each.time_s)} to {each.rated_ah:g} Ah. {each.note}")
        for each in settings.changes
    )
    headings = ("Date", "Cycle", "Capacity ± sd", "Of rated", "Method", "°C", "Charge", "Depth")
    return tag(
        "div",
        tag("h3", f"Warranty evidence for {report.name}"),
        tag("p", ", ".join(filter(None, about)), "."),
        changes,
        tag("p", answer.question, " ", tag("b", answer.lead), " ", answer.rest),
        table(("Term", "Warranty", "So far"), _terms(report, health)),
        tag("p", evidence(report), " ", _selection(report)),
        tag("div", table(headings, map(_measurement, report.measurements)), class_="wide"),
        tag("p", _CAUTION, class_="note"),
        class_="sheet",
    )


def _terms(report: BatteryReport, health: Health) -> list[list[Content]]:
    rows: list[list[Content]] = [
        [
            _TERMS[limit.kind],
            f"{limit.limit:,.10g}" + ", comes first" * (limit.kind == report.warranty.first_limit),
            figure(limit.used, ",.1f" if limit.kind == "years" else ",.0f"),
        ]
        for limit in report.warranty.limits
    ]
    if (promised_ah := report.warranty.promised_ah) is not None:
        now = None if report.has_sensor_fault else health.soh_pct
        promise = f"{100 * promised_ah / health.rated_ah:.4g} %"
        rows.append(["Capacity retained", promise, figure(now, ".0f", " %")])
    return rows


def _selection(report: BatteryReport) -> str:
    text = "Temperature, charge state and daily depth are means over the time before each."
    if len(report.measurements) < sum(report.methods.values()):
        return f"Shown are the latest, and earlier ones at even steps. {text}"
    return text


def _measurement(health: Health) -> list[Content]:
    when = moment(health.time)
    return [
        when.date().isoformat() if when else "-",
        whole(health.cycle),
        amp_hours(health.capacity_ah or 0.0, health.capacity_sd_ah),
        figure(health.soh_pct, ".1f", " %"),
        # Only a table gives no throughput, and it does not say how it was measured.
        "as given"
        if health.throughput_ah is None
        else SOURCE_NAMES.get(str(health.capacity_source)),
        figure(health.temperature_c, ".0f"),
        figure(health.mean_soc_pct, ".0f", " %"),
        figure(health.depth_pct, ".0f", " %"),
    ]
