"""Do I have a claim? The warranty's standing in words."""

from edge.pipeline.messages import Health
from edge.views.report.answers import NO_VERDICT, Answer
from edge.views.report.battery_report import BatteryReport
from edge.views.wording import date_within, rough
from models.units import DAY_S
from models.warranty import LimitKind, WarrantyLimit, WarrantyStanding, WarrantyVerdict

_QUESTION = "Do I have a claim?"
_UNITS: dict[LimitKind, str] = {"years": "years", "cycles": "cycles", "throughput_kwh": "kWh"}
_WORST_FIRST: dict[WarrantyVerdict, Answer] = {
    "claim": Answer(_QUESTION, "Probably.", tone="bad"),
    "at_risk": Answer(_QUESTION, "Not yet.", tone="near"),
    "unknown": Answer(_QUESTION, "Not known."),
    "holds": Answer(_QUESTION, "No."),
    "expired": Answer(_QUESTION, "No."),
}


def warranty_answer(report: BatteryReport) -> Answer:
    if packs := report.pack_warranties:
        worst = next(verdict for verdict in _WORST_FIRST if verdict in packs.values())
        each = ", ".join(f"{name}: {verdict.replace('_', ' ')}" for name, verdict in packs.items())
        return _WORST_FIRST[worst]._replace(rest=f"By pack, {each}.")
    if not report.has_warranty:
        return Answer(_QUESTION, "Not checked:", "no warranty terms were given.")
    if report.latest is None:
        return _WORST_FIRST["unknown"]
    sentences = (_capacity(report), _end(report.warranty, report.latest))
    return _WORST_FIRST[report.warranty.verdict]._replace(rest=" ".join(filter(None, sentences)))


def _capacity(report: BatteryReport) -> str:
    """How it stands against the promise."""
    standing, promised_ah = report.warranty, report.warranty.promised_ah
    promise = "the promised " + ("capacity" if promised_ah is None else f"{promised_ah:g} Ah")
    if standing.verdict == "expired":
        return "The warranty has expired."
    if standing.verdict == "claim":
        return f"It holds less than {promise}."
    if standing.verdict == "unknown":
        if not report.is_trusted:
            return NO_VERDICT
        has_no_promise = report.settings and promised_ah is None
        return "The terms give no retained_pct." if has_no_promise else "It is too early to tell."
    if (percent := standing.chance_below_pct) is None:
        return f"It holds {'close to' if standing.verdict == 'at_risk' else 'more than'} {promise}."
    # A forecast cannot vouch for its far tails.
    chance = "under 5" if percent < 5 else "over 95" if percent > 95 else f"{percent:.0f}"
    return f"The chance of falling below {promise} is {chance} %."


def _end(standing: WarrantyStanding, health: Health) -> str:
    """Which limit comes first, and when."""
    first = next((limit for limit in standing.limits if limit.kind == standing.first_limit), None)
    if first is None:
        # A collected battery's terms are known only to its gateway.
        end = None if standing.limits else health.warranty_end_date
        return f"The warranty runs to about {end}." if end else ""
    limit = f"{first.limit:,.10g} {_UNITS[first.kind]}"
    if standing.verdict == "expired":
        return f"Its {limit} are used up."
    if date := _date(first, health):
        return f"The warranty runs to {date} ({limit})."
    more = "" if first.cycles_left is None else f", {rough(first.cycles_left)} cycles from now"
    return f"The warranty runs to {limit}{more}."


def _date(limit: WarrantyLimit, health: Health) -> str | None:
    if limit.days_left is None or health.time is None:
        return None
    end_s = health.time + limit.days_left * DAY_S
    if limit.kind == "years":
        return date_within(end_s, 0.0)
    # It depends on use, which may well change by a third.
    date = date_within(end_s, max(limit.days_left / 3, 60.0))
    return date and f"about {date}"
