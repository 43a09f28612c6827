"""How virtual cells wear: with cycles and time, faster when warm, and back a little at rest.

Time takes lithium alone, which binds in the film on the graphite. Cycles take lithium, and also
electrode with the lithium in it. Lost lithium shifts the electrodes' curves against each other;
lost electrode shrinks them.
"""

import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.simulator.chemistry import Array
from firmware_bridge.simulator.pack import CellConditions
from firmware_bridge.units import DAY_S, HOUR_S, YEAR_S

_LOSS_AT_CYCLE_LIFE = 0.2
_MOST_LOSS = 0.85
_SHORTEST_HEALING_REST_S = 6 * HOUR_S
_REGAIN_LASTS_CYCLES = 4.0


@dataclass(frozen=True, kw_only=True)
class Ageing:
    cycle_life: float = 4000.0
    """The full cycles at 25 C that cost 20 % of capacity, knee and calendar apart."""
    exponent: float = 0.85
    """Below 1, fade slows with age."""
    knee_at: float = math.inf
    """The share of `cycle_life` from which fade speeds up."""
    calendar_loss: float = 0.012
    """The share lost in the first year at 25 C and half charge."""
    calendar_exponent: float = 0.5
    regeneration: float = 0.0
    """The share of capacity that a long rest gives back, for a few cycles."""
    resistance_growth: float = 2.0
    """The share of resistance gained for each share of capacity lost."""
    lithium_share: float = 0.7
    """The part of the cycle fade that is lithium alone. The rest is electrode."""
    graphite_loss: float = 0.0
    """Empty graphite lost for each share of cycle fade. It moves the steps but costs no charge."""
    initial_cycles: float = 0.0


class AgeingState:
    """The condition of one pack's cells, which differ by `spread` from the start."""

    def __init__(self, ageing: Ageing, cells: int, spread: float, rng: np.random.Generator) -> None:
        def scatter(sd: float) -> Array:
            draws = rng.normal(0, sd, cells).clip(-2.5 * sd, 2.5 * sd)
            return np.exp(draws - draws.mean())

        self._ageing = ageing
        self._capacity = scatter(spread)
        self._resistance = scatter(4 * spread)
        self._pace = scatter(4 * spread)
        imbalance = rng.uniform(0, spread / 2, cells)
        self._imbalance = imbalance - imbalance.min()
        self._life_used = ageing.initial_cycles / ageing.cycle_life
        self._years = 0.0
        self.regained = 0.0

    def add(
        self, cycles: float, duration_s: float, temperature_c: float, soc: float, rest_s: float
    ) -> None:
        warmth = 2 ** ((temperature_c - 25) / 15)
        self._life_used += cycles * math.sqrt(warmth) / self._ageing.cycle_life
        self._years += duration_s * warmth * 2 ** (soc - 0.5) / YEAR_S
        self.regained *= math.exp(-cycles / _REGAIN_LASTS_CYCLES)
        if rest_s >= _SHORTEST_HEALING_REST_S:
            healed = self._ageing.regeneration * (1 - math.exp(-rest_s / DAY_S))
            self.regained = min(max(self.regained, healed), sum(self._losses()))

    def damage(self, cell: int | slice, capacity: float, resistance: float) -> None:
        self._capacity[cell] *= capacity
        self._resistance[cell] *= resistance

    def unbalance(self, cell: int, share: float) -> None:
        self._imbalance[cell] += share
        self._imbalance -= self._imbalance.min()

    def cells(self, as_new: bool = False) -> CellConditions:
        ageing = self._ageing
        by_cycles, by_time = (0.0, 0.0) if as_new else self._losses()
        loss = np.minimum((by_cycles + by_time - self.regained) * self._pace, _MOST_LOSS)
        cycle_loss = np.minimum(by_cycles * self._pace, loss)
        electrode = self._capacity * (1 - (1 - ageing.lithium_share) * cycle_loss)
        return CellConditions(
            lithium=self._capacity * (1 - loss),
            positive=electrode,
            negative=electrode * (1 - np.minimum(ageing.graphite_loss * cycle_loss, _MOST_LOSS)),
            resistance=self._resistance * (1 + ageing.resistance_growth * loss),
            imbalance=self._imbalance,
        )

    def _losses(self) -> tuple[float, float]:
        """The shares of capacity lost to cycles and to time."""
        ageing = self._ageing
        past_knee = max(self._life_used - ageing.knee_at, 0.0)
        cycling = self._life_used**ageing.exponent + 4 * past_knee**2
        by_time = ageing.calendar_loss * self._years**ageing.calendar_exponent
        return _LOSS_AT_CYCLE_LIFE * cycling, by_time
