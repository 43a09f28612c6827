"""How a battery was used over a stretch of time."""

from msgspec import Struct


class OperatingConditions(Struct, frozen=True, omit_defaults=True):
    """Means over the time since the row or message before. None is unknown."""

    temperature_c: float | None = None
    mean_soc_pct: float | None = None
    depth_pct: float | None = None
    """The daily range of the charge state."""
