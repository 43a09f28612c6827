"""A capacity history in bounded memory, and the methods that forecast from it afresh each time."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.bundle import Model
from models.forecast.interface import Basis, Forecast
from models.forecast.papers.crossing import SINGULAR, NoForecastError, ThresholdCrossing
from models.kernels.jit import Floats
from models.observation import Observation
from models.state import State

SMALLEST_NOISE = 1e-4
"""No capacity is taken to be known better than this share of rated."""


class HistoryParameters(Struct, frozen=True, kw_only=True):
    max_points: int = 512
    """Bounds the saved state. Beyond it the older points are binned to half as many."""
    unbinned_points: int = 8
    """The latest points stay as they are, so that `pf-ar` can step back over them."""
    min_sd: float = 0.005
    """Of rated capacity. It is also the sd of an estimate that states none."""
    min_span_cycles: float = 1.0
    """Keeps the bins' width above zero when all estimates fall in one cycle."""


HISTORY = HistoryParameters()


class CapacitySeries(NamedTuple):
    """Capacity as a share of rated, at rising cycles."""

    cycles: Floats
    soh: Floats

    @property
    def step(self) -> float:
        return float(self.cycles[-1] - self.cycles[0]) / (len(self.cycles) - 1)

    def evenly_spaced(self) -> "CapacitySeries":
        cycles = np.linspace(self.cycles[0], self.cycles[-1], len(self.cycles))
        return CapacitySeries(cycles, np.interp(cycles, self.cycles, self.soh))

    def scatter(self) -> float:
        """The standard deviation about a smooth trend, from second differences."""
        return max(float(np.sqrt(np.mean(np.diff(self.soh, 2) ** 2) / 6)), SMALLEST_NOISE)


class BoundedHistory:
    """Every point at first. Once there are too many, the older ones are averaged in bins."""

    def __init__(self, parameters: HistoryParameters = HISTORY) -> None:
        self._parameters = parameters
        self.first_cycle = 0.0
        self._points = np.empty((0, 3))  # cycle, soh, weight

    def add(self, cycle: float, soh: float, sd: float) -> None:
        if not len(self._points):
            self.first_cycle = cycle
        points = np.vstack([self._points, (cycle, soh, max(sd, self._parameters.min_sd) ** -2)])
        if len(points) > self._parameters.max_points:
            recent = self._parameters.unbinned_points
            older = self._binned(points[:-recent], self._parameters.max_points // 2)
            points = np.vstack([older, points[-recent:]])
        self._points = points

    @property
    def last_cycle(self) -> float:
        return float(self._points[-1, 0])

    def series(self, max_points: int, without_last: int = 0) -> CapacitySeries:
        """Its cycles count from the first point, which keeps an old battery's sums well scaled."""
        points = self._points[: max(len(self._points) - without_last, 0)]
        cycles, soh, _ = self._binned(points, max_points).T.copy()
        return CapacitySeries(cycles - self.first_cycle, soh)

    def save(self) -> State:
        cycles, soh, weights = self._points.T.copy()
        return {"first_cycle": self.first_cycle, "cycles": cycles, "soh": soh, "weights": weights}

    def restore(self, state: State) -> None:
        self.first_cycle = state["first_cycle"]
        self._points = np.column_stack([state["cycles"], state["soh"], state["weights"]])

    def _binned(self, points: Floats, count: int) -> Floats:
        """Weighted means over at most `count` equal spans of cycles. Empty spans are left out."""
        if len(points) < 2:
            return points
        cycles, soh, weights = points.T
        width = max(cycles[-1] - cycles[0], self._parameters.min_span_cycles) / (count - 1)
        bins = np.rint((cycles - cycles[0]) / width).astype(np.intp)
        totals = np.bincount(bins, weights).astype(float)
        used = totals > 0
        means = [
            np.bincount(bins, weights * column)[used] / totals[used] for column in (cycles, soh)
        ]
        return np.column_stack([*means, totals[used]])


class HistoryMethod(ABC):
    """A forecaster whose whole state is the history, so an update costs next to nothing."""

    min_points: ClassVar[int] = 10
    max_points: ClassVar[int] = 128

    def __init__(self, battery: Battery, model: Model, seed: int) -> None:
        self._battery = battery
        self._model = model
        self._seed = seed
        self._history = BoundedHistory()

    @abstractmethod
    def _look_ahead(
        self, series: CapacitySeries, threshold: float, rng: np.random.Generator
    ) -> ThresholdCrossing:
        """Run the method, or raise `NoForecastError`."""

    def update(self, observation: Observation, regained_ah: float) -> None:
        rated_ah = self._battery.rated_ah
        sd = (observation.sd_ah or 0.0) / rated_ah
        self._history.add(observation.cycle, (observation.capacity_ah - regained_ah) / rated_ah, sd)

    def crossing(self) -> ThresholdCrossing:
        series = self._series()
        if len(series.cycles) < self.min_points:
            raise NoForecastError(
                f"Too few cycles: this method needs capacity estimates at {self.min_points} cycles."
            )
        threshold = self._battery.eol_ah / self._battery.rated_ah
        # The same draws every time keep chance from moving the forecast between cycles.
        rng = np.random.default_rng(self._seed % 2**64)
        try:
            # A far-fetched curve may overflow; it then counts as one that never crosses.
            with np.errstate(all="ignore"):
                crossing = self._look_ahead(series, threshold, rng)
        except np.linalg.LinAlgError as error:
            raise NoForecastError(SINGULAR) from error
        return crossing.later_by(self._history.first_cycle)

    def forecast(self) -> Forecast:
        try:
            return self.crossing().forecast_from(self._history.last_cycle, self._basis())
        except NoForecastError as error:
            return Forecast(reason=str(error))

    def shift(self, step_ah: float) -> bool:
        return False

    def save(self) -> State:
        return {"history": self._history.save()}

    def restore(self, state: State) -> None:
        self._history.restore(state["history"])

    def _basis(self) -> Basis:
        return "own_trend"

    def _series(self) -> CapacitySeries:
        return self._history.series(self.max_points)
