"""What every forecasting method takes and gives. It imports no numpy, so the daemon can use it."""

from collections.abc import Callable
from typing import Literal, Protocol

from msgspec import Struct

from models.battery import Battery
from models.bundle import Model
from models.observation import Observation
from models.reason import Reason
from models.state import State

HORIZON_CYCLES = 50_000.0
"""No forecast reaches further than this past the present cycle."""
RUN_OUT_CODE = "forecast_run_out"
RUN_OUT = "The forecast has run out since the last usable estimate. Measure the capacity."
"""Messages that release efbf83e stored have no code, and are known by these words."""

Basis = Literal["fleet_prior", "own_trend"]
Status = Literal["learning", "ok", "beyond_horizon", "end_of_life"]


class Forecast(Struct, frozen=True, kw_only=True):
    """Cycles left after the last observation: the median and the 95 % interval.

    A figure past `HORIZON_CYCLES` is `math.inf`. A method that cannot forecast gives None for
    all three, with a reason.
    """

    median: float | None = None
    low: float | None = None
    high: float | None = None
    basis: Basis = "own_trend"
    reason: str | None = None


class Forecaster(Protocol):
    """A seeded method in bounded memory, which sees only the past."""

    def update(self, observation: Observation, regained_ah: float) -> None:
        """Take the next estimate, of which `regained_ah` is regeneration that will pass."""

    def shift(self, step_ah: float) -> bool:
        """Move the history by a lasting jump. False if the method must start again instead."""

    def forecast(self) -> Forecast:
        """Look ahead. Calling it, or not, changes no later result."""

    def save(self) -> State: ...

    def restore(self, state: State) -> None: ...


ForecasterFactory = Callable[[Battery, Model, int], Forecaster]
"""Makes a forecaster from the battery, the model and the seed."""


class Prognosis(Struct, frozen=True, kw_only=True):
    """A forecast as the `health` message gives it: finite or None, from the present cycle."""

    status: Status
    reason: Reason | None = None
    rul_cycles: float | None = None
    rul_low_cycles: float | None = None
    rul_high_cycles: float | None = None
    rul_days: float | None = None
    rul_low_days: float | None = None
    rul_high_days: float | None = None
    rul_basis: Basis | None = None
    regenerating: bool = False
    trend_ah: float | None = None
    """Present capacity with outliers and regeneration set aside."""
