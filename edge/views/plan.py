"""The plan of spares as text and as CSV."""

from collections.abc import Iterator
from datetime import date

from msgspec.structs import astuple

from edge.fleet.plan import SILENT_DAYS, DueBattery, Plan
from edge.text import csv_line, one_line
from edge.views.wording import battery_count
from models.demand import DueCount

QUARTER_HEADINGS = ("Quarter", "Due", "95 % interval", "In all", "95 % interval")


def plan_summary(plan: Plan) -> str:
    sentences = [f"{battery_count(len(plan.batteries))}, as of {plan.start}."]
    if plan.ended:
        sentences.append(f"At end of life already, and not counted below: {plan.ended:,}.")
    if plan.undated:
        sentences.append(f"No date yet, and not counted below: {plan.undated:,}.")
    if plan.silent:
        sentences.append(f"Not heard from for over {SILENT_DAYS} days: {plan.silent:,}.")
    return " ".join(sentences)


def quarter_rows(plan: Plan) -> list[tuple[str, ...]]:
    """Under `QUARTER_HEADINGS`."""
    return [(each.name, *_count(each.due), *_count(each.total)) for each in plan.quarters]


def quarter_lines(plan: Plan) -> Iterator[str]:
    for row in (QUARTER_HEADINGS, *quarter_rows(plan)):
        yield "{:<9}{:>9}  {:<16}{:>9}  {}".format(*row)


def battery_lines(batteries: list[DueBattery]) -> Iterator[str]:
    names = [one_line(f"{each.gateway}/{each.battery}") for each in batteries]
    width = max(map(len, ["Battery", *names]))
    yield f"{'Battery':<{width}}  {'Health':>7}  {'Due':<10}  95 % interval"
    for name, each in zip(names, batteries, strict=True):
        health = "" if each.soh_pct is None else f"{each.soh_pct:.1f} %"
        yield f"{name:<{width}}  {health:>7}  {_when(each)}"


def quarter_csv(plan: Plan) -> Iterator[str]:
    yield "quarter,start,end,expected,low,high,total_expected,total_low,total_high"
    for each in plan.quarters:
        yield csv_line([each.name, each.start, each.end, *astuple(each.due), *astuple(each.total)])


def battery_csv(batteries: list[DueBattery]) -> Iterator[str]:
    yield csv_line(DueBattery.__struct_fields__)
    yield from (csv_line(astuple(each)) for each in batteries)


def _count(count: DueCount) -> tuple[str, str]:
    return f"{count.expected:,.1f}", f"{count.low:,} to {count.high:,}"


def _when(battery: DueBattery) -> str:
    if battery.status == "end_of_life":
        return "now"
    if battery.earliest is None:
        return "no date"
    return f"{_day(battery.eol_date):<10}  {battery.earliest} to {_day(battery.latest)}"


def _day(day: date | None) -> str:
    return str(day or "open")
