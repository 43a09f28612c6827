"""kccpf-fleet: a Kendall particle filter over fade shapes, joined with what fleets have taught.

docs/accuracy.md explains the method; `models.forecast.fleet` holds its parts.
"""

import math
from functools import lru_cache

import numpy as np

from models.battery import Battery
from models.bundle import Model
from models.errors import ModelError
from models.forecast.fleet.ensemble import EnsembleInputs, blend
from models.forecast.fleet.fleet_regression import FleetRegression, moments_before
from models.forecast.fleet.history import FadeHistory, FadeSummary
from models.forecast.fleet.life_network import LifeNetwork, age_of, from_reach
from models.forecast.fleet.model import NETWORK, PART, FleetModel
from models.forecast.fleet.shape_filter import KENDALL_ALPHA, Library, ShapeFilter, Tolerance
from models.forecast.interface import HORIZON_CYCLES, Basis, Forecast
from models.observation import Observation
from models.state import State

_SISTER = Tolerance(log_life_sd=0.15, depth_sd=0.05, level_sd=0.008, caution=2.0)
_STRANGER = Tolerance(
    log_life_sd=1.4, depth_sd=0.4, level_sd=1.0, log_life=math.log(1000), caution=1.0
)
_RATED_LOG_SD = 0.5

_STEP_GROWTH = 0.025
"""The filters step when the history has grown by this share, so no time scale is special."""
_MOVES_A_GROWTH = 2
_MOST_MOVES = 8
_VISIBLE_FADE = 0.01
_VISIBLE_ERRORS = 12.0
_LEAST_ESTIMATES = 6
_FEW_ESTIMATES = 15


class _Opened:
    """A model made ready, once for all its batteries."""

    def __init__(self, model: Model) -> None:
        lessons = model.data(PART, FleetModel)
        if lessons is None:
            raise ModelError(f"model {model.name} holds nothing for kccpf-fleet: train it again")
        self.lessons = lessons
        self.network = LifeNetwork(model.network(PART, NETWORK))
        self.strangers = Library(lessons.strangers)
        shapes = [sister.shape for sister in lessons.sisters]
        self.sisters = Library(shapes) if shapes else None


_open = lru_cache(maxsize=8)(_Opened)


@lru_cache(maxsize=8)
def _fit_sisters(opened: _Opened, eol_level: float) -> FleetRegression | None:
    moments = moments_before(opened.lessons.sisters, eol_level)
    return None if moments is None else FleetRegression(moments, eol_level)


class FleetKccpf:
    uses_filter = True
    kendall_alpha = KENDALL_ALPHA

    def __init__(self, battery: Battery, model: Model, seed: int) -> None:
        self._battery = battery
        self._eol_level = battery.eol_ah / battery.rated_ah
        self._opened = opened = _open(model)
        self._history = FadeHistory()
        self._stepped_span = 0.0
        self._fade_shows = False
        self._regenerating_count = 0
        self._earlier: tuple[float, float] | None = None

        stranger = _STRANGER
        if battery.rated_cycles is not None:
            rated = math.log(battery.rated_cycles)
            stranger = stranger._replace(log_life=rated, log_life_sd=_RATED_LOG_SD)
        kinds = {"strangers": (opened.strangers, stranger), "sisters": (opened.sisters, _SISTER)}
        self._filters = {
            name: ShapeFilter(library, tolerance, seed, self.kendall_alpha)
            for name, (library, tolerance) in kinds.items()
            if library is not None and self.uses_filter
        }

    def update(self, observation: Observation, regained_ah: float) -> None:
        rated_ah = self._battery.rated_ah
        level = (observation.capacity_ah - regained_ah) / rated_ah
        estimate = np.array([[observation.cycle], [level], [(observation.sd_ah or 0.0) / rated_ah]])
        self._history.add(*estimate)
        self._regenerating_count += int(regained_ah > 0)
        span = self._history.span + 1.0
        growths = (span / self._stepped_span - 1) / _STEP_GROWTH if self._stepped_span else 1.0
        if growths >= 1:
            self._stepped_span = span
            self._step(self._history.outline(), int(min(_MOVES_A_GROWTH * growths, _MOST_MOVES)))

    def shift(self, step_ah: float) -> bool:
        self._history.shift(step_ah / self._battery.rated_ah)
        self._earlier = None
        return True

    def forecast(self) -> Forecast:
        if not self._history:
            return Forecast(reason="There is no capacity estimate yet.")
        _, left = self._look_ahead()
        low, median, high = (cycles if cycles <= HORIZON_CYCLES else math.inf for cycles in left)
        basis: Basis = "own_trend" if self._fade_shows else "fleet_prior"
        return Forecast(median=median, low=low, high=high, basis=basis)

    def views(self) -> EnsembleInputs:
        """What each part says, before they are joined."""
        battery, outline = self._battery, self._history.outline()
        age = age_of(outline, battery.initial_cycles)
        margin = outline.levels[-1] - self._eol_level
        filters = {
            name: shapes.reach(age, margin)
            for name, shapes in self._filters.items()
            if shapes.started
        }
        sisters = _fit_sisters(self._opened, self._eol_level)
        return EnsembleInputs(
            network=self._opened.network.reach(outline, battery, self._eol_level),
            stranger_filter=filters.get("strangers"),
            sisters=None if sisters is None else sisters.view(outline, battery.initial_cycles),
            sister_filter=filters.get("sisters"),
            age=age,
            estimate_sd=outline.error * math.sqrt(outline.estimates),
            regenerating=self._regenerating_count / outline.estimates,
            earlier=self._earlier,
        )

    def save(self) -> State:
        earlier_age, earlier_life = self._earlier or (None, None)
        return {
            "history": self._history.save(),
            "stepped_span": self._stepped_span,
            "fade_shows": self._fade_shows,
            "regenerating_count": self._regenerating_count,
            "eol_level": self._eol_level,
            "earlier_age": earlier_age,
            "earlier_life": earlier_life,
            "filters": {name: shapes.save() for name, shapes in self._filters.items()},
        }

    def restore(self, state: State) -> None:
        self._history.restore(state["history"])
        self._stepped_span = state["stepped_span"]
        self._fade_shows = state["fade_shows"]
        self._regenerating_count = state["regenerating_count"]
        still_holds = state["earlier_age"] and state["eol_level"] == self._eol_level
        self._earlier = (state["earlier_age"], state["earlier_life"]) if still_holds else None
        for name, shapes in self._filters.items():
            if name in state["filters"]:
                shapes.restore(state["filters"][name])
            if self._history and not shapes.started:
                shapes.step(self._history.outline(), self._battery.initial_cycles, moves=1)

    def _step(self, outline: FadeSummary, moves: int) -> None:
        for shapes in self._filters.values():
            shapes.step(outline, self._battery.initial_cycles, moves)
        self._fade_shows |= _shows_fade(outline)
        age, (_, median, _) = self._look_ahead()
        self._earlier = (age, age + median)

    def _look_ahead(self) -> tuple[float, list[float]]:
        """The age, and the cycles left: the low end, the median and the high end."""
        views = self.views()
        reach = blend(views, self._opened.lessons.calibration)
        return views.age, from_reach(reach, views.age).tolist()


def _shows_fade(outline: FadeSummary) -> bool:
    # The first two knots rest on few estimates, and a few estimates may understate their noise.
    fade = outline.levels[2:].max() - outline.levels[-1]
    error = outline.error * (1 + _FEW_ESTIMATES / outline.estimates)
    return outline.estimates >= _LEAST_ESTIMATES and bool(
        fade > max(_VISIBLE_FADE, _VISIBLE_ERRORS * error)
    )
