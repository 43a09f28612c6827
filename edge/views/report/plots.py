"""A battery's plots. Each is None when the record has nothing for it."""

from collections.abc import Sequence
from itertools import groupby
from statistics import median

from edge.pipeline.messages import Health
from edge.views.report.battery_report import BatteryReport, Point, thinned
from edge.views.report.chart import XY, Axis, Chart
from edge.views.report.markup import Markup

_FURTHEST_AHEAD = 5.0
"""Times the length of the record, which a longer forecast would squeeze out of sight."""
_WILD = 0.25
_MOST_DOTS = 250
_SPARK_POINTS = 24


def capacity_plot(report: BatteryReport) -> Markup | None:
    health, capacities = report.latest, _capacities(report)
    if health is None or not capacities:
        return None
    first, ahead = report.points[0].cycle, _cycles_ahead(health)
    ahead = min(ahead, _FURTHEST_AHEAD * max(health.cycle - first, 10))
    # One wild value must not flatten the rest, so it is drawn at the edge.
    values = [ah for _, ah in capacities]
    smoothed = [median(values[max(k - 2, 0) : k + 3]) for k in range(len(values))]
    usual = [
        ah for ah, near in zip(values, smoothed, strict=True) if abs(ah - near) <= _WILD * near
    ]
    y = Axis.around([*usual, *smoothed, health.eol_ah])
    chart = Chart(Axis.around([first, health.cycle + ahead], 0.02), y)
    chart.stripes(report.regenerations, "regained", "Regeneration")
    if ahead:
        _draw_forecast(chart, health)
    chart.level(health.eol_ah, "limit", f"End of life, {health.eol_ah:g} Ah")
    chart.dots(y.holding(report.set_aside), "aside", "Measured, but no evidence of fade")
    _draw_series(chart, y.holding(capacities), "Capacity")
    captions = []
    if ahead:
        captions.append(
            "The forecast says when the limit is reached, not that the way is straight."
        )
    if any(not y.low <= ah <= y.high for _, ah in [*capacities, *report.set_aside]):
        captions.append("Values off the scale are drawn at its edge.")
    return chart.figure("Capacity, in Ah", " ".join(captions), main=True)


def forecast_plot(report: BatteryReport) -> Markup | None:
    forecasts = [point for point in report.points if point.life is not None]
    if len({point.cycle for point in forecasts}) < 2:
        return None
    lives = [point.life or 0.0 for point in forecasts]
    # Early bounds can be many lives long.
    ceiling = max(2.5 * median(lives), 1.2 * lives[-1])
    bounds = [bound for p in forecasts for bound in (p.life_low, p.life_high) if bound is not None]
    ended = next((a.cycle for a in report.active_alarms if a.kind == "end_of_life"), None)
    y = Axis.around(min(value, ceiling) for value in [*lives, *bounds, ended or lives[-1]])
    chart = Chart(Axis.around((point.cycle for point in forecasts), 0.02), y)
    for known, group in groupby(report.points, lambda point: point.life is not None):
        if known:
            _draw_moving_forecast(chart, list(group), off_the_top=2 * y.high)
    if ended:
        chart.level(ended, "limit", f"Reached at cycle {ended:,.0f}")
    return chart.figure(
        "How the forecast has moved",
        "The cycle at which the life would end, as forecast at each earlier cycle.",
    )


def spread_plot(report: BatteryReport) -> Markup | None:
    return _thousandths_plot(
        [(point.cycle, point.cell_spread_v) for point in report.points],
        "Cell spread, in mV",
        "Between the highest and the lowest cell. A spread that keeps growing marks a weak cell.",
    )


def resistance_plot(report: BatteryReport) -> Markup | None:
    return _thousandths_plot(
        [(point.cycle, point.resistance_ohm) for point in report.points],
        "Resistance, in mΩ",
        "From the voltage's step when the load changes. It rises with age, and in the cold.",
    )


def sparkline(report: BatteryReport) -> Markup | None:
    capacities = thinned(_capacities(report), _SPARK_POINTS)
    if report.latest is None or len(capacities) < 2:
        return None
    limit_ah = report.latest.eol_ah
    x, y = zip(*capacities, strict=True)
    chart = Chart(Axis.around(x), Axis.around([*y, limit_ah], 0.1))
    chart.level(limit_ah, "limit", "")
    chart.line(capacities, "measured")
    return chart.drawing()


def _capacities(report: BatteryReport) -> list[XY]:
    return [(p.cycle, p.capacity_ah) for p in report.points if p.capacity_ah is not None]


def _cycles_ahead(health: Health) -> float:
    if health.status == "end_of_life" or health.capacity_ah is None or health.rul_cycles is None:
        return 0.0
    return health.rul_high_cycles or 2 * health.rul_cycles


def _draw_forecast(chart: Chart, health: Health) -> None:
    def at_limit(cycles_left: float) -> XY:
        return health.cycle + cycles_left, health.eol_ah

    now = (health.cycle, health.capacity_ah or 0.0)
    middle = health.rul_cycles or 0.0
    latest = [at_limit(health.rul_high_cycles or 0.0)]
    if health.rul_high_cycles is None:
        beyond = health.cycle + 3 * middle
        latest = [(beyond, health.eol_ah), (beyond, now[1])]
    chart.area([now, at_limit(health.rul_low_cycles or 0.0), *latest], "band", "95 % interval")
    chart.line([now, at_limit(middle)], "ahead", "Forecast")


def _draw_moving_forecast(chart: Chart, run: Sequence[Point], off_the_top: float) -> None:
    def bounded(value: float | None) -> float:
        return off_the_top if value is None else min(value, off_the_top)

    highs = [(point.cycle, bounded(point.life_high)) for point in run]
    lows = [(point.cycle, bounded(point.life_low or point.cycle)) for point in reversed(run)]
    chart.area(highs + lows, "band", "95 % interval")
    chart.line([(point.cycle, bounded(point.life)) for point in run], "forecast", "Forecast")


def _thousandths_plot(
    series: Sequence[tuple[float, float | None]], title: str, caption: str
) -> Markup | None:
    points = [(cycle, 1000 * value) for cycle, value in series if value is not None]
    if len(points) < 2:
        return None
    x, y = zip(*points, strict=True)
    chart = Chart(Axis.around(x, 0.02), Axis.around(y))
    _draw_series(chart, points)
    return chart.figure(title, caption)


def _draw_series(chart: Chart, points: Sequence[XY], label: str = "") -> None:
    chart.line(points, "measured", label)
    if len(points) <= _MOST_DOTS:
        chart.dots(points, "dot")
