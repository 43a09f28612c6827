"""A plot as inline SVG. The data stretch to the page's width, and the labels keep their size."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from edge.views.report.markup import Markup, tag

XY = tuple[float, float]

_GRID = 1000
"""Paths are drawn in whole steps of this grid."""


@dataclass(frozen=True)
class Axis:
    low: float
    high: float

    @classmethod
    def around(cls, values: Iterable[float], margin: float = 0.06) -> Self:
        """Wide enough for the values, which are not negative."""
        values = list(values)
        low, high = min(values), max(values)
        # A nearly flat series must not have its last digits blown up into a trend.
        room = max(margin * (high - low), (0.02 * high - (high - low)) / 2) or float(high == low)
        return cls(max(low - room, 0.0), high + room)

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)

    def holding(self, points: Iterable[XY]) -> list[XY]:
        """The points, with each y brought onto this axis."""
        inset = (self.high - self.low) / 100
        return [(x, min(max(y, self.low + inset), self.high - inset)) for x, y in points]

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Round values, each as its share of the axis and its label."""
        rough = (self.high - self.low) / most
        power = 10 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        decimals = max(0, -math.floor(math.log10(step) + 1e-9))
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(self.share(n * step), f"{n * step:,.{decimals}f}") for n in counts]


class Chart:
    """Each mark's `style` is a class of the style sheet; `label` puts it in the legend."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self._x, self._y = x, y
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
        self.line([(self._x.low, y), (self._x.high, y)], style, label)

    def stripes(self, spans: Sequence[XY], style: str, label: str) -> None:
        low, high = self._y.low, self._y.high
        corners = ([(a, low), (b, low), (b, high), (a, high)] for a, b in spans)
        self._add("".join(f"M{self._path(each)}Z" for each in corners), style, label)

    def drawing(self) -> Markup:
        """The marks alone, cut off at the axes' ends."""
        box = f"0 0 {_GRID} {_GRID}"
        return tag("svg", self._marks, viewBox=box, preserveAspectRatio="none")

    def figure(self, title: str, caption: str = "", *, main: bool = False) -> Markup:
        frame = []
        for share, label in self._y.ticks(6):
            y = f"{1 - share:.2%}"
            frame.append(tag("line", x2="100%", y1=y, y2=y))
            frame.append(tag("text", label, x=-6, y=y, class_="y"))
        for share, label in self._x.ticks(6 if main else 5):
            frame.append(tag("text", label, x=f"{share:.2%}", y="100%", dy=17))
        frame.append(tag("text", "Cycle", x="50%", y="100%", dy=34))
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
                class_="plot",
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
            f"{self._x.share(x) * _GRID:.0f},{(1 - self._y.share(y)) * _GRID:.0f}"
            for x, y in points
        )
