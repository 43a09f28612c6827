"""What every sensor check takes and does."""

from msgspec import Struct

from models.chemistry import VoltageBands
from models.finding import Finding


class CheckInput(Struct, gc=False):
    """A sample, the one just before it, and what has passed since the last one that was checked."""

    volts: float
    rate: float
    volts_before: float
    rate_before: float
    charge: float
    seconds: float
    temperature_c: float | None
    skipped: bool
    """Samples were skipped, so `charge` is a guess: cause for suspicion, never for a fault."""


class SensorCheck(Struct, gc=False):
    fault: Finding | None = None

    def update(self, now: CheckInput, bands: VoltageBands) -> bool:
        """Returns whether there is cause to check every sample."""
        raise NotImplementedError

    def mark_gap(self) -> None:
        """Drop the evidence that depends on an unbroken record."""
        raise NotImplementedError
