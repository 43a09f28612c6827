"""What the methods are compared with: a straight line, and kccpf-fleet less one of its parts."""

import math
from statistics import median

import numpy as np
from msgspec.structs import replace

from models.battery import Battery
from models.bundle import Model
from models.conditions import OperatingConditions
from models.forecast.fleet.ensemble import Estimate, Opinions
from models.forecast.fleet.forecaster import FleetKccpf
from models.forecast.fleet.particle_filter import FilterParameters
from models.forecast.interface import Forecast
from models.observation import ForecastInput, Observation
from models.state import State

_MEDIAN_OF = 5


class StraightLine:
    """Through the last quarter of the history, read through a trailing median. No interval."""

    def __init__(self, battery: Battery, model: Model, seed: int) -> None:
        self._eol_ah = battery.eol_ah
        self._raw: list[float] = []
        self._points: list[tuple[float, float]] = []

    def update(self, observation: Observation, regained_ah: float) -> None:
        self._raw = [*self._raw[1 - _MEDIAN_OF :], observation.capacity_ah]
        self._points.append((observation.cycle, median(self._raw)))

    def shift(self, step_ah: float) -> bool:
        return False

    def forecast(self) -> Forecast:
        recent = self._points[-max(len(self._points) // 4, 2) :]
        if not recent or recent[0][0] == recent[-1][0]:
            return Forecast(reason="A line needs two cycles.")
        cycles, capacity_ah = np.array(recent).T
        slope, now_ah = np.polyfit(cycles - cycles[-1], capacity_ah, 1)
        return Forecast(median=max((self._eol_ah - now_ah) / slope, 0.0) if slope < 0 else math.inf)

    def save(self) -> State:
        return {"raw": self._raw, "points": self._points}

    def restore(self, state: State) -> None:
        self._raw, self._points = state["raw"], state["points"]


class WithoutFilter(FleetKccpf):
    """The networks alone say how long is left, whatever the duty."""

    def __init__(self, battery: Battery, model: Model, seed: int) -> None:
        super().__init__(battery, model, seed)
        self._panel.least_network_say = -1.0

    def _blend(self, opinions: Opinions) -> Estimate:
        network = opinions.simulated_network
        if network is not None:
            opinions = opinions._replace(filter=network, laboratory_share=1.0)
        return super()._blend(opinions)


class WithoutNetworks(FleetKccpf):
    def __init__(self, battery: Battery, model: Model, seed: int) -> None:
        super().__init__(battery, model, seed)
        self._panel.least_network_say = 1.0


class WithoutKendall(FleetKccpf):
    parameters = FilterParameters(
        service=FleetKccpf.parameters.service._replace(kendall_alpha=0.0),
        laboratory=FleetKccpf.parameters.laboratory._replace(kendall_alpha=0.0),
    )


class WithoutStress(FleetKccpf):
    """As if the table had no columns of conditions."""

    def note_use(self, step: ForecastInput) -> None:
        super().note_use(replace(step, conditions=OperatingConditions()))
