"""How virtual cells wear: with cycles and time, faster when warm, and back a little at rest."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.simulator.chemistry import Array
from firmware_bridge.simulator.pack import DAY_S, HOUR_S, CellConditions

YEAR_S = 365.25 * DAY_S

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
    """The share lost in the first year at 25 C. It grows with the root of time."""
    regeneration: float = 0.0
    """The share of capacity that a long rest gives back, for a few cycles."""
    resistance_growth: float = 2.0
    """The share of resistance gained for each share of capacity lost."""
    lithium_share: float = 0.7
    """The part of the fade that is lost lithium, which also bends the voltage curve."""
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

    def add(self, cycles: float, duration_s: float, temperature_c: float, rest_s: float) -> None:
        warmth = 2 ** ((temperature_c - 25) / 15)
        self._life_used += cycles * math.sqrt(warmth) / self._ageing.cycle_life
        self._years += duration_s * warmth / YEAR_S
        self.regained *= math.exp(-cycles / _REGAIN_LASTS_CYCLES)
        if rest_s >= _SHORTEST_HEALING_REST_S:
            healed = self._ageing.regeneration * (1 - math.exp(-rest_s / DAY_S))
            self.regained = min(max(self.regained, healed), self._loss())

    def damage(self, cell: int | slice, capacity: float, resistance: float) -> None:
        self._capacity[cell] *= capacity
        self._resistance[cell] *= resistance

    def cells(self, as_new: bool = False) -> CellConditions:
        mean_loss = 0.0 if as_new else self._loss() - self.regained
        loss = np.minimum(mean_loss * self._pace, _MOST_LOSS)
        return CellConditions(
            capacity=self._capacity * (1 - loss),
            resistance=self._resistance * (1 + self._ageing.resistance_growth * loss),
            imbalance=self._imbalance,
            lithium_left=1 - self._ageing.lithium_share * float(loss.mean()),
        )

    def _loss(self) -> float:
        ageing = self._ageing
        past_knee = max(self._life_used - ageing.knee_at, 0.0)
        cycling = self._life_used**ageing.exponent + 4 * past_knee**2
        return _LOSS_AT_CYCLE_LIFE * cycling + ageing.calendar_loss * math.sqrt(self._years)
