"""Whether the end of life has come, judged by capacity itself and not by any forecast."""

import math

from msgspec import Struct

from models.battery import Battery
from models.degradation.trend import Trend
from models.observation import Observation
from models.stats import normal_below

LEARNING_COUNT = 3
"""Accepted estimates before any status but `learning`."""


class EndOfLifeParameters(Struct, frozen=True, kw_only=True):
    probability: float = 0.95
    """That true capacity is below the threshold, for the verdict; and above it, to withdraw it."""
    agreeing_count: int = 2
    """Estimates in a row that must themselves be below."""
    unaveraged_share: float = 0.5
    """Of a rough estimate's stated error, the part that its neighbours are taken to share."""
    revival: float = 0.03
    revival_count: int = 10
    """The margin, as a share of the rating, and the estimates in a row: a rest revives nothing."""


END_OF_LIFE = EndOfLifeParameters()


class EndOfLifeDetector(Struct, gc=False):
    worn_out: bool = False
    capacity_ah: float = 0.0
    """The last accepted estimate, with whatever it has regained."""
    contrary_count: int = 0

    def update(
        self, observation: Observation, trend: Trend, battery: Battery, stepped: bool
    ) -> None:
        """Take an accepted estimate, after `trend` has."""
        self.capacity_ah, given = observation.capacity_ah, END_OF_LIFE
        if self.worn_out:
            revived_ah = battery.eol_ah + given.revival * battery.rated_ah
            above = 1 - _chance_below(revived_ah, observation, trend) >= given.probability
            self.contrary_count = self.contrary_count + 1 if above else 0
            turns = above and (stepped or self.contrary_count >= given.revival_count)
        else:
            below = self.capacity_ah < battery.eol_ah
            self.contrary_count = self.contrary_count + 1 if below else 0
            agreed = trend.count >= LEARNING_COUNT and self.contrary_count >= given.agreeing_count
            turns = (
                agreed and _chance_below(battery.eol_ah, observation, trend) >= given.probability
            )
        if turns:
            self.worn_out, self.contrary_count = not self.worn_out, 0


def _chance_below(threshold_ah: float, observation: Observation, trend: Trend) -> float:
    unaveraged_ah = END_OF_LIFE.unaveraged_share * trend.bias_ah
    sd_ah = math.hypot(math.sqrt(trend.variance), unaveraged_ah, observation.shared_sd_ah)
    return normal_below(threshold_ah, trend.level_ah, sd_ah)
