"""One capacity estimate, as the capacity stage gives it and the forecast takes it."""

from msgspec import Struct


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
