"""What the capacity estimator has to say after an episode."""

from typing import Literal

from msgspec import Struct

from models.observation import Observation
from models.reason import Reason

CapacitySource = Literal["counted", "narx", "voltage"]


class CapacityReport(Struct, frozen=True, kw_only=True):
    """Each report becomes one `health` message, whose keys these are."""

    cycle: float
    capacity_ah: float | None = None
    capacity_sd_ah: float | None = None
    capacity_source: CapacitySource | None = None
    narx_capacity_ah: float | None = None
    measured_ah: float | None = None
    throughput_ah: float | None = None
    resistance_ohm: float | None = None
    bms_implied_capacity_ah: float | None = None
    factors: dict[str, float] = {}
    """Health factors by name. One that was not measured is left out."""
    reason: Reason | None = None
    """Why a figure is missing, and what would give one."""
    observation: Observation | None = None
    """New evidence for the trend; None keeps this episode out of the forecast."""
