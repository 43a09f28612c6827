"""What the capacity stage or a table gives, and the forecast takes."""

from msgspec import Struct

from models.conditions import OperatingConditions


class Observation(Struct, frozen=True):
    """Cycles never fall, and may be fractional and uneven."""

    cycle: float
    capacity_ah: float
    sd_ah: float | None = None
    """The estimate's own error; None for a table that states none."""
    time_s: float | None = None
    """On the samples' clock, which never steps; None for a table without dates."""
    factors: dict[str, float] = {}
    """Health factors by name. One that was not measured is left out."""
    shared_sd_ah: float = 0.0
    """The error that all recent estimates have in common, which no averaging removes."""
    recalibrated: float = 1.0
    """The factor by which earlier estimates would change, had they been scaled like this one."""
    stepped: bool = False
    """The capacity stage has confirmed a step since the estimate before, from two readings."""


class ForecastInput(Struct, frozen=True, omit_defaults=True):
    """What one `health` message or one row of a table tells the forecast."""

    time_s: float | None
    """On the samples' clock; None for a table without dates."""
    cycle: float
    observation: Observation | None
    """None when time or use has passed without a new estimate."""
    conditions: OperatingConditions = OperatingConditions()
    age_days: float | None = None
    """Time in service; None where `time_s` is."""
