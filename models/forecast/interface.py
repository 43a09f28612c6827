"""What every forecasting method takes and gives. It imports no numpy, so the daemon can use it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

from msgspec import Struct

from models.battery import Battery
from models.bundle import Model
from models.conditions import OperatingConditions
from models.observation import ForecastInput, Observation
from models.reason import Reason
from models.state import State

HORIZON_CYCLES = 50_000.0
"""No forecast reaches further than this past the present cycle."""
HORIZON_DAYS = 36_525.0
RUN_OUT_CODE = "forecast_run_out"

Basis = Literal["fleet_prior", "own_trend"]
Status = Literal["learning", "ok", "beyond_horizon", "end_of_life"]


class Interval(NamedTuple):
    """A median, and the ends of the central 95 %."""

    low: float
    median: float
    high: float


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
    days: Interval | None = None
    """Days left from the present, by a method that knows time, for a battery with dates."""
    calendar_share: float | None = None
    """With `days`, the share of the fade to come that is put down to time rather than use."""


class Outlook(Protocol):
    """Further questions to the forecast. Days and cycles count from the present."""

    @property
    def conditions(self) -> OperatingConditions:
        """The past year's means, under which it looks ahead."""

    def days_gained(
        self,
        temperature_change_c: float = 0.0,
        soc_change_pct: float = 0.0,
        depth_factor: float = 1.0,
    ) -> Interval | None:
        """What a lasting change would add to the life; None for a battery without dates.

        Shallower cycles, as many as before, also move less charge.
        """

    def chance_below(
        self, capacity_ah: float, *, days: float | None = None, cycles: float | None = None
    ) -> float:
        """That true capacity is below this after so many days, or else cycles, or else now."""

    def capacity_after(self, days: float) -> Interval | None:
        """In Ah; None for a battery without dates."""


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


class TwoClockForecaster(Forecaster, ABC):
    """A method that knows time and stress as well as cycles."""

    @abstractmethod
    def note_use(self, step: ForecastInput) -> None:
        """Take the time and use since the last step, before that step's estimate."""

    @abstractmethod
    def rescale(self, ratio: float) -> None:
        """Multiply every earlier capacity: the scale has changed, and the battery has not."""

    @abstractmethod
    def forget_estimates(self) -> None:
        """Start the capacities again, and keep the record of use."""

    @abstractmethod
    def outlook(self) -> Outlook | None:
        """None until there is a forecast."""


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
    calendar_share_pct: float | None = None
    rul_basis: Basis | None = None
    regenerating: bool = False
    trend_ah: float | None = None
    """Present capacity with outliers and regeneration set aside."""
