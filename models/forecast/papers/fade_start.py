"""Where a filter on the double exponential starts, and its process and measurement noise.

The papers start from one fitted curve, and give no noises. Here they follow from that curve, so
they suit a battery of any size and life.
"""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from models.forecast.interface import HORIZON_CYCLES, Basis
from models.forecast.kccpf.fade_prior import draw_fade_laws
from models.forecast.papers.history import CapacitySeries, HistoryMethod
from models.kernels.double_exponential import cycles_to_threshold
from models.kernels.jit import Floats, kernel
from models.kernels.rng import new_rng


class FadeStartParameters(Struct, frozen=True, kw_only=True):
    """Capacities are shares of rated."""

    candidates: int = 512
    """Laws drawn from the prior, to choose the start from."""
    compared_points: int = 24
    independent_points: float = 4.0
    """A law's residuals are correlated, so the compared points count as only this many."""
    min_residual_sd: float = 0.002
    """No law fits a real cell better than this."""
    prior_sd_share: float = 0.25
    """One prior sd of a parameter moves capacity by up to this share of a whole life's fade."""
    process_sds_a_life: float = 1.0
    """Over a life, a parameter's random walk amounts to this many prior sds."""
    min_fade: float = 0.05
    """Keeps the prior wide for a battery that is first seen near its threshold."""
    own_trend_fade: float = 0.03
    """Fade beyond which the forecast rests on the battery's own trend."""


FADE_START = FadeStartParameters()


@dataclass(frozen=True)
class FadeStart:
    """Each array is (a, b, c, d), for capacity as a share of rated."""

    law: Floats
    prior_sd: Floats
    process_sd: Floats
    """Of one cycle's random step."""
    measurement_sd: float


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


def start_from_law(
    law: Floats,
    series: CapacitySeries,
    threshold: float,
    parameters: FadeStartParameters = FADE_START,
) -> FadeStart:
    first, last = series.cycles[0], series.cycles[-1]
    left = _cycles_left(law[:, None].copy(), first, threshold)[0]
    life = np.linspace(first, max(last, first + min(left, HORIZON_CYCLES)), 16)
    span = life[-1] - first
    fade = max(series.soh[0] - threshold, parameters.min_fade)
    sd = (
        parameters.prior_sd_share
        * fade
        / np.maximum(np.abs(fade_slopes(law, life)).max(axis=1), 1e-12)
    )
    # The rate of a term that is all but absent would get an sd without bounds.
    sd[1::2] = np.minimum(sd[1::2], parameters.prior_sd_share * (np.abs(law[1::2]) + 1 / life[-1]))
    noise = max(series.scatter(), parameters.min_residual_sd)
    return FadeStart(law, sd, parameters.process_sds_a_life * sd / np.sqrt(span), noise)


class FadeLawMethod(HistoryMethod):
    """A method that starts from one of the model's fade laws, picked by the history so far."""

    min_points = 5
    start_parameters = FADE_START

    def _start(self, series: CapacitySeries, threshold: float) -> FadeStart:
        """Of the laws whose shape fits, the one with the middle life, moved to this level."""
        laws, parameters = self._candidates(), self.start_parameters
        stride = max(len(series.cycles) // parameters.compared_points, 1)
        cycles, soh = series.cycles[::-stride], series.soh[::-stride]
        curves = fade_curves(laws, cycles)
        scales = curves @ soh / np.sum(curves**2, axis=1)
        variances = (
            np.mean((scales[:, None] * curves - soh) ** 2, axis=1) + parameters.min_residual_sd**2
        )
        weights = np.where(scales > 0, variances, np.inf) ** (-parameters.independent_points / 2)
        laws[::2] *= scales
        by_life = np.argsort(_cycles_left(laws, series.cycles[-1], threshold), kind="stable")
        shares = np.cumsum(np.nan_to_num(weights[by_life]))
        middle = by_life[np.searchsorted(shares, shares[-1] / 2)]
        return start_from_law(laws[:, middle].copy(), series, threshold, parameters)

    def _candidates(self) -> Floats:
        rng, first = new_rng(self._seed, "start"), self._history.first_cycle
        laws = draw_fade_laws(
            self._battery, self._model, rng, self.start_parameters.candidates, first
        )
        laws[::2] /= self._battery.rated_ah
        return laws

    def _basis(self) -> Basis:
        """Until the battery's own fade shows, the starting law decides the forecast."""
        fifths = self._history.series(5).soh
        faded = fifths.max() - fifths[-1] > self.start_parameters.own_trend_fade
        return "own_trend" if faded else "fleet_prior"


@kernel
def _cycles_left(laws: Floats, cycle: float, threshold: float) -> Floats:
    left = np.zeros(laws.shape[1])
    for i in range(left.size):
        a, b, c, d = laws[0, i], laws[1, i], laws[2, i], laws[3, i]
        left[i] = cycles_to_threshold(a, b, c, d, cycle, threshold, HORIZON_CYCLES)
    return left
