"""A battery's health factors over its life, in bounded memory, and the features drawn from them.

Capacity alone hides a coming knee, which the end of a charge shows earlier. Nothing here knows
what a factor means. Each is reduced to its first and present value, its whole change and its
recent change, and the fleet's regression learns which of those matter.
"""

import math
from collections.abc import Mapping

import numpy as np
from msgspec import Struct

FactorFeatures = tuple[float, float, float, float]


class FactorParameters(Struct, frozen=True, kw_only=True):
    most_factors: int = 24
    """Bounds the saved state and a model's size. Those that are seen first are kept."""
    bin_growth: float = 0.06
    """A bin spans this share of the history before it, so 10,000 cycles take about 120."""
    windows: tuple[tuple[float, float], ...] = ((0.0, 0.125), (0.375, 0.625), (0.875, 1.0))
    """The first, middle and present values are means over these shares of the history."""
    stale_share: float = 0.25
    """A factor that was not measured in this last share of the history counts as missing."""


_FACTORS = FactorParameters()
_PLACES = np.array([np.linspace(*window, 16) for window in _FACTORS.windows])
_LARGEST = 1e15


class _FactorSeries(Struct, array_like=True):
    first: float
    last: float = 0.0
    """The progress at the first and the last value."""
    recent: list[float] = []
    """Each value is replaced by the median of the last three, which removes a lone outlier."""
    bin_start: float = -math.inf
    counts: list[int] = []
    places: list[float] = []
    means: list[float] = []

    def add(self, progress: float, value: float) -> None:
        self.last, self.recent = progress, [*self.recent[-2:], value]
        if len(self.recent) < 3:
            return
        median = sorted(self.recent)[1]
        if progress - self.bin_start > _FACTORS.bin_growth * (progress - self.first + 1):
            self.bin_start = progress
            self.counts.append(1)
            self.places.append(progress)
            self.means.append(median)
        else:
            self.counts[-1] += 1
            self.places[-1] += (progress - self.places[-1]) / self.counts[-1]
            self.means[-1] += (median - self.means[-1]) / self.counts[-1]

    def features(self) -> FactorFeatures:
        places = self.first + (self.last - self.first) * _PLACES
        first, middle, present = np.interp(places, self.places, self.means).mean(axis=1).tolist()
        return first, present, present - first, present - middle


class FactorHistory(Struct):
    series: dict[str, _FactorSeries] = {}

    def add(self, progress: float, factors: Mapping[str, float]) -> None:
        for name, value in factors.items():
            if name not in self.series and len(self.series) < _FACTORS.most_factors:
                self.series[name] = _FactorSeries(progress)
            if name in self.series and abs(value) < _LARGEST:
                self.series[name].add(progress, value)

    def features(self, progress: float) -> dict[str, FactorFeatures]:
        """Of each factor that is being measured, as of this progress."""
        return {
            name: series.features()
            for name, series in self.series.items()
            if series.counts
            and progress - series.last <= _FACTORS.stale_share * (progress - series.first)
        }
