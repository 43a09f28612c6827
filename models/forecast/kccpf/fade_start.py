"""Where a filter on the double exponential starts, and how far its parameters may wander.

The papers start from one fitted curve, and give no noises. Here they follow from that curve, so
they suit a battery of any size and life.
"""

from dataclasses import dataclass

import numpy as np

from models.forecast.interface import HORIZON_CYCLES, Basis
from models.forecast.kccpf.fade_prior import draw_fade_laws
from models.forecast.papers.history import CapacitySeries, HistoryMethod
from models.kernels.fade_law import cycles_to_threshold
from models.kernels.jit import Floats, kernel
from models.kernels.rng import new_rng

_CANDIDATES = 512
_COMPARED_POINTS = 24
_INDEPENDENT_POINTS = 4.0
_MISFIT_FLOOR = 0.002
_DOUBT = 0.25
"""Each parameter's doubt moves capacity by up to this share of a whole life's fade."""
_WANDER = 1.0
"""Over a life, a parameter wanders by this many times its doubt."""
_LEAST_FADE = 0.05
_FADE_SHOWS = 0.03


@dataclass(frozen=True)
class FadeStart:
    """Each array is (a, b, c, d), for capacity as a share of rated."""

    law: Floats
    sd: Floats
    walk: Floats
    """The standard deviation of one cycle's random step."""
    noise: float
    """The standard deviation of a measurement."""


def fade_curves(laws: Floats, cycles: Floats) -> Floats:
    """a exp(bk) + c exp(dk) of one law (4,) or many (4, n): (len(cycles),) or (n, len(cycles))."""
    a, b, c, d = laws[..., None]
    return a * _growth(b, cycles) + c * _growth(d, cycles)


def fade_slopes(law: Floats, cycles: Floats) -> Floats:
    """(4, len(cycles)): the curve's derivative by each parameter."""
    a, b, c, d = law
    first, second = _growth(b, cycles), _growth(d, cycles)
    return np.array([first, a * cycles * first, second, c * cycles * second])


def _growth(rate: Floats, cycles: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(rate * cycles, -200.0), 200.0))


def start_from_law(law: Floats, series: CapacitySeries, threshold: float) -> FadeStart:
    first, last = series.cycles[0], series.cycles[-1]
    left = _cycles_left(law[:, None].copy(), first, threshold)[0]
    life = np.linspace(first, max(last, first + min(left, HORIZON_CYCLES)), 16)
    span = life[-1] - first
    fade = max(series.soh[0] - threshold, _LEAST_FADE)
    sd = _DOUBT * fade / np.maximum(np.abs(fade_slopes(law, life)).max(axis=1), 1e-12)
    # The rate of a term that is all but absent would get a doubt without bounds.
    sd[1::2] = np.minimum(sd[1::2], _DOUBT * (np.abs(law[1::2]) + 1 / life[-1]))
    noise = max(series.scatter(), _MISFIT_FLOOR)
    return FadeStart(law, sd, _WANDER * sd / np.sqrt(span), noise)


class FadeLawMethod(HistoryMethod):
    """A method that starts from one of the model's fade laws, picked by the history so far."""

    min_points = 5

    def _start(self, series: CapacitySeries, threshold: float) -> FadeStart:
        """Of the laws whose shape fits, the one with the middle life, moved to this level."""
        laws = self._candidates()
        stride = max(len(series.cycles) // _COMPARED_POINTS, 1)
        cycles, soh = series.cycles[::-stride], series.soh[::-stride]
        curves = fade_curves(laws, cycles)
        gains = curves @ soh / np.sum(curves**2, axis=1)
        misfit = np.mean((gains[:, None] * curves - soh) ** 2, axis=1) + _MISFIT_FLOOR**2
        weights = np.where(gains > 0, misfit, np.inf) ** (-_INDEPENDENT_POINTS / 2)
        laws[::2] *= gains
        by_life = np.argsort(_cycles_left(laws, series.cycles[-1], threshold), kind="stable")
        shares = np.cumsum(np.nan_to_num(weights[by_life]))
        middle = by_life[np.searchsorted(shares, shares[-1] / 2)]
        return start_from_law(laws[:, middle].copy(), series, threshold)

    def _candidates(self) -> Floats:
        rng, first = new_rng(self._seed, "start"), self._history.first_cycle
        laws = draw_fade_laws(self._battery, self._model, rng, _CANDIDATES, first)
        laws[::2] /= self._battery.rated_ah
        return laws

    def _basis(self) -> Basis:
        """Until the battery's own fade shows, the starting law decides the forecast."""
        fifths = self._history.series(5).soh
        return "own_trend" if fifths.max() - fifths[-1] > _FADE_SHOWS else "fleet_prior"


@kernel
def _cycles_left(laws: Floats, cycle: float, threshold: float) -> Floats:
    left = np.zeros(laws.shape[1])
    for i in range(left.size):
        a, b, c, d = laws[0, i], laws[1, i], laws[2, i], laws[3, i]
        left[i] = cycles_to_threshold(a, b, c, d, cycle, threshold, HORIZON_CYCLES)
    return left
