"""A plot as inline SVG. The data stretch to the page's width, and the labels keep their size."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from edge.views.report.markup import Markup, tag
from models.units import DAY_S, YEAR_DAYS

XY = tuple[float, float]

_GRID = 1000
"""Paths are drawn in whole steps of this grid."""
_LAST_DATE_S = 2.5e11


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    title: str = ""

    @classmethod
    def around(cls, values: Iterable[float], margin: float = 0.06, title: str = "") -> Self:
        """Wide enough for the values, which are not negative."""
        values = list(values)
        low, high = min(values), max(values)
        # A nearly flat series must not have its last digits blown up into a trend.
        room = max(margin * (high - low), (0.02 * high - (high - low)) / 2) or float(high == low)
        return cls(max(low - room, 0.0), high + room, title)

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)

    def holding(self, points: Iterable[XY]) -> list[XY]:
        """The points, with each y brought onto this axis."""
        inset = (self.high - self.low) / 100
        return [(x, min(max(y, self.low + inset), self.high - inset)) for x, y in points]

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Round values, each as its share of the axis and its label."""
        step = _round_step((self.high - self.low) / most)
        decimals = max(0, -math.floor(math.log10(step) + 1e-9))
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(self.share(n * step), f"{n * step:,.{decimals}f}") for n in counts]


class DateAxis(Axis):
    """Its values are Unix times."""

    @classmethod
    def around(cls, values: Iterable[float], margin: float = 0.06, title: str = "") -> Self:
        values = list(values)
        room = max(margin * (max(values) - min(values)), DAY_S / 2)
        return cls(min(values) - room, min(max(values) + room, _LAST_DATE_S), title)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """The starts of years, months or days."""
        first, last = (datetime.fromtimestamp(end, UTC) for end in (self.low, self.high))
        days_apart = (self.high - self.low) / DAY_S / most
        if days_apart > 180:
            step = _round_step(0.8 * days_apart / YEAR_DAYS, least=1)
            years = (year for year in range(first.year, last.year + 1) if year % step == 0)
            starts, form = [datetime(year, 1, 1, tzinfo=UTC) for year in years], "{0:%Y}"
        elif days_apart > 15:
            # These labels are long, so fewer fit.
            step = next((n for n in (1, 2, 3, 6) if 24 * n >= days_apart), 12)
            months = range(12 * first.year, 12 * (last.year + 1), step)
            starts = [datetime(n // 12, n % 12 + 1, 1, tzinfo=UTC) for n in months]
            form = "{0:%b %Y}"
        else:
            step = math.ceil(1.25 * days_apart)
            days = range(math.ceil(self.low / DAY_S), math.floor(self.high / DAY_S) + 1, step)
            starts, form = [datetime.fromtimestamp(n * DAY_S, UTC) for n in days], "{0.day} {0:%b}"
        return [
            (self.share(start.timestamp()), form.format(start))
            for start in starts
            if first <= start <= last
        ]


def _round_step(rough: float, least: float = 0.0) -> float:
    """The next number up that is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(rough))
    return max(next(power * n for n in (1, 2, 5, 10) if power * n >= rough), least)


class Chart:
    """Each mark's `style` is a class of the style sheet; `label` puts it in the legend."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self.x, self.y = x, y
        self._marks: list[Markup] = []
        self._legend: dict[str, str] = {}

    def line(self, points: Sequence[XY], style: str, label: str = "") -> None:
        # The closing stroke of no length shows a line of one point as a dot.
        self._add(f"M{self._path(points)}h0" if points else "", style, label)

    def dots(self, points: Sequence[XY], style: str, label: str = "") -> None:
        self._add("".join(f"M{self._path([point])}h0" for point in points), style, label)

    def area(self, outline: Sequence[XY], style: str, label: str = "") -> None:
        self._add(f"M{self._path(outline)}Z" if outline else "", style, label)

    def level(self, y: float, style: str, label: str) -> None:
        self.line([(self.x.low, y), (self.x.high, y)], style, label)

    def uprights(self, spans: Iterable[tuple[float, float, float]], style: str, label: str) -> None:
        """Each is an x, and the two ends of a vertical line there, such as an error bar."""
        lines = ([(x, low), (x, high)] for x, low, high in spans)
        self._add("".join(f"M{self._path(line)}" for line in lines), style, label)

    def bars(self, bars: Iterable[tuple[float, float, float]], style: str, label: str = "") -> None:
        """Each is its first and last x, and its height."""
        low = self.y.low
        corners = ([(a, low), (b, low), (b, high), (a, high)] for a, b, high in bars)
        self._add("".join(f"M{self._path(each)}Z" for each in corners), style, label)

    def drawing(self) -> Markup:
        """The marks alone, cut off at the axes' ends."""
        box = f"0 0 {_GRID} {_GRID}"
        return tag("svg", self._marks, viewBox=box, preserveAspectRatio="none")

    def figure(self, title: str, caption: str = "", *, main: bool = False) -> Markup:
        frame = []
        for share, label in self.y.ticks(6):
            y = f"{1 - share:.2%}"
            frame.append(tag("line", x2="100%", y1=y, y2=y))
            frame.append(tag("text", label, x=-6, y=y, class_="y"))
        for share, label in self.x.ticks(6):
            frame.append(tag("text", label, x=f"{share:.2%}", y="100%", dy=17))
        if self.x.title:
            frame.append(tag("text", self.x.title, x="50%", y="100%", dy=34))
        keys = [
            tag("li", tag("span", class_=f"key {style}"), label)
            for style, label in self._legend.items()
        ]
        return tag(
            "figure",
            tag("h3", title),
            tag(
                "div",
                tag("svg", frame, self.drawing(), role="img", aria_label=title),
                class_="plot titled" if self.x.title else "plot",
            ),
            tag("ul", keys, class_="legend") if keys else None,
            tag("figcaption", caption) if caption else None,
            class_="main" if main else None,
        )

    def _add(self, path: str, style: str, label: str) -> None:
        if path:
            self._marks.append(tag("path", d=path, class_=style))
            if label:
                self._legend[style] = label

    def _path(self, points: Sequence[XY]) -> str:
        return " ".join(
            f"{self.x.share(x) * _GRID:.0f},{(1 - self.y.share(y)) * _GRID:.0f}" for x, y in points
        )
