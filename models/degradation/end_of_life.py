"""Whether the end of life has come, judged by capacity itself and not by any forecast."""

import math

from msgspec import Struct

from models.battery import Battery
from models.degradation.regeneration import PASSING_CYCLES
from models.degradation.trend import Trend
from models.forecast.interface import Forecast

LEARNING_COUNT = 3
"""Accepted estimates before any status but `learning`."""

_WORN_COUNT = 2
_REVIVAL_COUNT = 10
_REVIVAL = 0.03
_HOLD_OFF_SPREAD = 3.0


class EndOfLifeDetector(Struct):
    worn_out: bool = False
    capacity_ah: float = 0.0
    """The last accepted estimate, with whatever it has regained."""
    contrary_count: int = 0

    def update(self, capacity_ah: float, trend: Trend, battery: Battery, stepped: bool) -> None:
        """End of life needs agreeing estimates to start, and a lasting recovery to end."""
        self.capacity_ah = capacity_ah
        margin_ah = 2.0 * math.sqrt(trend.variance)
        if self.worn_out:
            above = trend.level_ah - margin_ah > battery.eol_ah + _REVIVAL * battery.rated_ah
            self.contrary_count = self.contrary_count + 1 if above else 0
            turns = above and (stepped or self.contrary_count >= _REVIVAL_COUNT)
        else:
            self.contrary_count = self.contrary_count + 1 if capacity_ah < battery.eol_ah else 0
            # A precise estimate is taken at its word; a rough one must be clearly below.
            allowance_ah = max(margin_ah - trend.wander_ah, 0.0) + trend.bias_ah
            agreed = trend.count >= LEARNING_COUNT and self.contrary_count >= _WORN_COUNT
            turns = agreed and trend.level_ah + allowance_ah < battery.eol_ah
        if turns:
            self.worn_out, self.contrary_count = not self.worn_out, 0

    def hold_off(
        self, forecast: Forecast, trend: Trend, regained_ah: float, battery: Battery
    ) -> Forecast:
        """No end of life comes before capacity, regained part included, can fall that far.

        The methods see capacity less what it regained, so theirs may be there already.
        """
        if forecast.median is None or forecast.low is None or forecast.high is None:
            return forecast
        above_ah = max(self.capacity_ah - battery.eol_ah, 0.0)
        fade = max(-trend.slope, 0.0) + regained_ah / PASSING_CYCLES
        least = min(above_ah / fade if fade else math.inf, 1.0) if above_ah else 0.0
        if regained_ah:
            least = max(least, min(above_ah, regained_ah) / fade)
        return Forecast(
            median=max(forecast.median, least),
            low=max(forecast.low, least / _HOLD_OFF_SPREAD),
            high=max(forecast.high, least * _HOLD_OFF_SPREAD, 1.0),
            basis=forecast.basis,
            reason=forecast.reason,
        )
