"""The report's plots. Each is None when the record has nothing for it."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from statistics import median

from edge.views.report.battery_report import BatteryReport, Point, place_of, thinned
from edge.views.report.chart import XY, Axis, Chart, DateAxis
from edge.views.report.markup import Markup
from edge.views.wording import day, whole
from models.units import DAY_S, YEAR_DAYS

_FURTHEST_AHEAD = 8.0
"""Times the length of the record, which a longer forecast would squeeze out of sight."""
_WILD = 0.25
_MOST_DOTS = 250
_MOST_ERROR_BARS = 120
_SPARK_POINTS = 24
_OVERLAY_POINTS = 120
_COLOURS = 6
"""The style sheet has the classes `series0` to `series5`."""


def capacity_plot(report: BatteryReport) -> Markup | None:
    points, capacities = report.points, _series(report, "capacity_ah")
    bms = {key: _series(report, key) for key in ("bms_ah", "bms_implied_ah")}
    if not (capacities or any(bms.values())):
        return None
    first, now = points[0], points[-1]
    has_forecast = bool(capacities) and now.end is not None and report.shows_forecast
    # An interval that is too wide to plan by would only squeeze the record out of sight.
    has_forecast = has_forecast and report.verdict.tone != "unknown"
    last_x = _furthest_shown(report) if has_forecast else now.x
    values = [ah for series in (capacities, *bms.values()) for ah in _usual(series)]
    if now.sd_ah and capacities:
        values += [capacities[-1][1] + now.sd_ah, max(capacities[-1][1] - now.sd_ah, 0.0)]
    y = Axis.around([*values, *(point.eol_ah for point in points)], 0.08)
    chart = Chart(_x_axis(report, [first.x, last_x]), y)

    chart.bars(((*span, y.high) for span in report.regenerations), "regained", "Regeneration")
    if has_forecast:
        _draw_forecast(chart, report)
    _draw_limits(chart, report)
    chart.line(y.holding(bms["bms_ah"]), "bms", "The BMS's figure")
    chart.dots(y.holding(bms["bms_implied_ah"]), "implied", "Implied by the BMS's charge state")
    set_aside = _series(report, "set_aside_ah")
    chart.dots(y.holding(set_aside), "aside", "Measured, but no evidence of fade")
    errors = [(p.x, p.capacity_ah, p.sd_ah) for p in points if p.capacity_ah and p.sd_ah]
    bars = [(x, ah - sd, ah + sd) for x, ah, sd in thinned(errors, _MOST_ERROR_BARS)]
    chart.uprights(bars, "error", "± 1 sd")
    chart.dots(y.holding(capacities), "dot", "Our estimate")

    captions = []
    if has_forecast:
        captions.append("The forecast says when the limit is reached, not by which path.")
    if any(not y.low <= ah <= y.high for _, ah in [*capacities, *set_aside]):
        captions.append("Values off the scale are drawn at its edge.")
    return chart.figure("Capacity, in Ah", " ".join(captions), main=True)


def forecast_plot(report: BatteryReport) -> Markup | None:
    forecasts = [point for point in report.points if point.end is not None]
    if len({point.x for point in forecasts}) < 2 or report.has_sensor_fault:
        return None
    start, ends = report.points[0].x, [point.end or 0.0 for point in forecasts]
    # Early bounds can be many lives long.
    ceiling = start + max(2.5 * (median(ends) - start), 1.2 * (ends[-1] - start))
    bounds = [bound for p in forecasts for bound in (p.end_low, p.end_high) if bound is not None]
    ended = report.alarm("end_of_life")
    last_end = place_of(ended, report.is_dated) if ended else ends[-1]
    scale = DateAxis if report.is_dated else Axis
    y = scale.around(min(value, ceiling) for value in [*ends, *bounds, last_end])
    chart = Chart(_x_axis(report, (point.x for point in forecasts)), y)
    for known, group in groupby(report.points, lambda point: point.end is not None):
        if known:
            _draw_moving_forecast(chart, list(group))
    if ended:
        when = f"on {day(ended.time)}" if report.is_dated else f"at cycle {whole(ended.cycle)}"
        chart.level(last_end, "limit", f"Reached {when}")
    unit = "date" if report.is_dated else "cycle"
    return chart.figure(
        "How the forecast has moved", f"The end of life, as forecast at each earlier {unit}."
    )


def spread_plot(report: BatteryReport) -> Markup | None:
    caption = "Between the highest and the lowest cell. One that keeps growing marks a weak cell."
    return _thousandths_plot(report, "cell_spread_v", "Cell spread, in mV", caption)


def resistance_plot(report: BatteryReport) -> Markup | None:
    caption = "From the voltage's step when the load changes. It rises with age, and in the cold."
    return _thousandths_plot(report, "resistance_ohm", "Resistance, in mΩ", caption)


def incremental_capacity_plot(report: BatteryReport) -> Markup | None:
    if not report.curves:
        return None
    points = [point for curve in report.curves for point in curve.points]
    peak = max(height for _, height in points)
    # The tail toward the cut-off is long and empty.
    volts = [volts for volts, height in points if height >= 0.03 * peak]
    chart = Chart(Axis.around(volts, title="Cell voltage, in V"), Axis(0.0, 1.05 * peak))
    for place, curve in enumerate(report.curves):
        chart.line(curve.points, f"series{place % _COLOURS}", f"Cycle {whole(curve.cycle)}")
    caption = (
        f"Of discharges at {-report.curves[0].current_a:.3g} A. Peaks shrink as lithium or "
        "electrode is lost, and move down in voltage as resistance rises."
    )
    return chart.figure("Incremental capacity, in Ah per V", caption)


def overlay_plot(reports: Sequence[BatteryReport]) -> Markup | None:
    """The batteries laid over one another. The first few have a colour and a name."""
    lines = {
        report.name: [
            (point.cycle, 100 * point.capacity_ah / point.rated_ah)
            for point in report.points
            if point.capacity_ah is not None
        ]
        for report in reports
    }
    lines = {name: thinned(line, _OVERLAY_POINTS) for name, line in lines.items() if line[1:]}
    if len(lines) < 2:
        return None
    x = Axis.around((cycle for line in lines.values() for cycle, _ in line), 0.02, "Cycle")
    chart = Chart(x, Axis.around(health for line in lines.values() for health in _usual(line)))
    for line in list(lines.values())[_COLOURS:]:
        chart.line(line, "other", "Others")
    for place, (name, line) in enumerate(list(lines.items())[:_COLOURS]):
        chart.line(line, f"series{place}", name)
    return chart.figure("Health, in % of the rating", main=True)


def sparkline(report: BatteryReport) -> Markup | None:
    estimates = [point for point in report.points if point.capacity_ah is not None]
    line = [(p.x, (p.capacity_ah or 0.0) / p.eol_ah) for p in thinned(estimates, _SPARK_POINTS)]
    if len(line) < 2:
        return None
    x, y = zip(*line, strict=True)
    chart = Chart(_x_axis(report, x), Axis.around([*y, 1.0], 0.1))
    chart.level(1.0, "limit", "")
    chart.line(line, "measured")
    return chart.drawing()


def _x_axis(report: BatteryReport, values: Iterable[float]) -> Axis:
    return DateAxis.around(values, 0.02) if report.is_dated else Axis.around(values, 0.02, "Cycle")


def _series(report: BatteryReport, key: str) -> list[XY]:
    return [(p.x, value) for p in report.points if (value := getattr(p, key)) is not None]


def _usual(series: Sequence[XY]) -> list[float]:
    """The values, with each wild one replaced, so that it does not flatten the rest of a plot."""
    values = [value for _, value in series]
    nearby = [median(values[max(k - 2, 0) : k + 3]) for k in range(len(values))]
    pairs = zip(values, nearby, strict=True)
    return [value if abs(value - near) <= _WILD * near else near for value, near in pairs]


def _furthest_shown(report: BatteryReport) -> float:
    first, now = report.points[0], report.points[-1]
    ahead = (now.end_high or 2 * (now.end or now.x) - now.x) - now.x
    shortest_record = 2 * YEAR_DAYS * DAY_S if report.is_dated else 10
    return now.x + min(ahead, _FURTHEST_AHEAD * max(now.x - first.x, shortest_record))


def _draw_limits(chart: Chart, report: BatteryReport) -> None:
    """The end of life steps with the rating."""
    runs = [next(run) for _, run in groupby(report.points, lambda point: point.eol_ah)]
    edges = [chart.x.low, *(point.x for point in runs[1:]), chart.x.high]
    steps = [(x, point.eol_ah) for k, point in enumerate(runs) for x in edges[k : k + 2]]
    chart.line(steps, "limit", f"End of life, {runs[-1].eol_ah:g} Ah")
    if report.is_dated and report.settings:
        dates = ((change.time_s, chart.y.low, chart.y.high) for change in report.settings.changes)
        shown = (date for date in dates if chart.x.low < date[0] < chart.x.high)
        chart.uprights(shown, "change", "Recorded change")


def _draw_forecast(chart: Chart, report: BatteryReport) -> None:
    now = report.points[-1]
    start = (now.x, (report.latest and report.latest.capacity_ah) or now.eol_ah)
    latest = [(now.end_high or 0.0, now.eol_ah)]
    if now.end_high is None:
        latest = [(chart.x.high, now.eol_ah), (chart.x.high, start[1])]
    chart.area([start, (now.end_low or now.x, now.eol_ah), *latest], "band", "95 % interval")
    chart.line([start, (now.end or now.x, now.eol_ah)], "ahead", "Forecast")


def _draw_moving_forecast(chart: Chart, run: Sequence[Point]) -> None:
    off_the_top = 2 * chart.y.high - chart.y.low

    def bounded(value: float | None) -> float:
        return off_the_top if value is None else min(value, off_the_top)

    highs = [(point.x, bounded(point.end_high)) for point in run]
    lows = [(point.x, bounded(point.end_low or point.x)) for point in reversed(run)]
    chart.area(highs + lows, "band", "95 % interval")
    chart.line([(point.x, bounded(point.end)) for point in run], "forecast", "Forecast")


def _thousandths_plot(report: BatteryReport, key: str, title: str, caption: str) -> Markup | None:
    points = [(x, 1000 * value) for x, value in _series(report, key)]
    if len(points) < 2:
        return None
    x, y = zip(*points, strict=True)
    chart = Chart(_x_axis(report, x), Axis.around(y))
    chart.line(points, "measured")
    if len(points) <= _MOST_DOTS:
        chart.dots(points, "dot")
    return chart.figure(title, caption)
