"""Hands the forecast each independent reading, and says how much of a change is calibration.

A first deep discharge may move a rough figure by a tenth. The battery has not changed, so the
forecast is told to rescale its history, and sees neither fade nor a step.
"""

from msgspec import Struct

from models.capacity.parameters import REPORT
from models.capacity.soc_filter import SocFilter


class TrendFeed(Struct):
    capacity_ah: float | None = None
    """The filter's figure when the forecast was last told."""
    sd: float = 1.0
    """The least relative sd that it has had by then. To regain that is no calibration."""
    redefined: float = 1.0
    """The factor by which a higher full has raised the capacity since."""

    def recalibration(self, known: SocFilter, *, stepped: bool) -> float:
        """The ratio of the new calibration to the one that the forecast has."""
        ratio = self.redefined
        if self.capacity_ah and self.sd > REPORT.calibration_sd and not stepped:
            # The share of the change that came with the shrinking of the sd.
            learnt = max(self.sd**2 - known.capacity_sd**2, 0.0)
            change = known.capacity_ah / self.capacity_ah / self.redefined
            ratio *= change ** (learnt / (learnt + REPORT.calibration_sd**2))
        self.capacity_ah, self.redefined = known.capacity_ah, 1.0
        self.sd = min(self.sd, known.capacity_sd)
        return ratio
