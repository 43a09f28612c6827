"""The fleet's plan of spares, as a plot and a table."""

from edge.fleet.plan import Plan
from edge.views.plan import QUARTER_HEADINGS, plan_summary, quarter_rows
from edge.views.report.chart import Axis, Chart, DateAxis
from edge.views.report.markup import Content, table, tag
from models.units import day_start_s

_CAPTION = "The intervals allow for the batteries' forecasts all erring the same way."


def plan_section(plan: Plan) -> Content:
    """None when no battery has a date."""
    if len(plan.batteries) == plan.ended + plan.undated:
        return None
    return [
        tag("h2", "Spares"),
        tag("p", plan_summary(plan), class_="note"),
        _plot(plan).figure("Batteries that fall due in each quarter", _CAPTION),
        tag("details", tag("summary", "The figures"), table(QUARTER_HEADINGS, quarter_rows(plan))),
    ]


def _plot(plan: Plan) -> Chart:
    spans = [(day_start_s(each.start), day_start_s(each.end), each.due) for each in plan.quarters]
    # With a top of 5 or more, every tick is a whole battery.
    top = 1.05 * max(5, *(due.high for _, _, due in spans))
    chart = Chart(DateAxis(spans[0][0], spans[-1][1]), Axis(0.0, top))
    bars = ((a + (b - a) / 20, b - (b - a) / 20, due.expected) for a, b, due in spans)
    chart.bars(bars, "band", "Expected")
    chart.uprights(
        (((a + b) / 2, due.low, due.high) for a, b, due in spans), "error", "95 % interval"
    )
    return chart
