"""Virtual cells' materials: each voltage is a positive electrode's potential less graphite's.

The shapes are drawn to look like each chemistry, and are fitted to no measured cell. Nothing here
is shared with the estimator, which would otherwise be tested against its own assumptions.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_GRAPHITE_FILL_WHEN_NEW = 0.8
_KNOT_BLUR = np.array([-0.03, -0.015, 0.0, 0.015, 0.03])


@dataclass(frozen=True, kw_only=True)
class CellType:
    """Resistances are in ohm Ah, so that they hold for a cell of any size."""

    positive_v: dict[float, float]
    """The positive electrode's potential, by a new cell's state of charge."""
    top_rise_v: float = 0.0
    """The steep rise as the positive electrode runs out of lithium."""
    charge_v: float
    float_v: float
    overvoltage_v: float
    cutoff_v: float
    hysteresis_v: float
    ohmic_ohm_ah: float
    transfer_ohm_ah: float
    diffusion_h: float
    """How far the particles' surface runs ahead of their bulk, as a share of capacity at 1C."""

    def open_circuit_v(self, soc: Array, lithium_left: float) -> Array:
        """Lost lithium fills the graphite less, and empties the positive electrode less."""
        window = 1 - (1 - soc) * lithium_left
        knots = list(self.positive_v), list(self.positive_v.values())
        positive = np.interp(window + _KNOT_BLUR[:, None], *knots).mean(axis=0)
        positive += self.top_rise_v * _wall((soc - 1) / 0.006)
        return positive - _graphite_v(soc * lithium_left * _GRAPHITE_FILL_WHEN_NEW)


def _graphite_v(fill: Array) -> Array:
    """Three plateaus, and a wall as the last lithium leaves."""
    stages = 0.018 * (1 - np.tanh((fill - 0.51) / 0.03)) + 0.046 * (
        1 - np.tanh((fill - 0.17) / 0.07)
    )
    return 0.086 + stages + 0.72 * _wall(-fill / 0.022)


def _wall(depth: Array) -> Array:
    """An exponential that goes on as a straight line, so that an overrun stays finite."""
    return np.exp(np.minimum(depth, 0.5)) * (1 + np.maximum(depth - 0.5, 0))


CELL_TYPES = {
    "lfp": CellType(
        positive_v={-0.2: 3.395, 0.1: 3.412, 0.5: 3.418, 0.9: 3.426, 1.2: 3.435},
        top_rise_v=0.22,
        charge_v=3.55,
        float_v=3.375,
        overvoltage_v=3.65,
        cutoff_v=2.5,
        hysteresis_v=0.012,
        ohmic_ohm_ah=0.055,
        transfer_ohm_ah=0.045,
        diffusion_h=0.05,
    ),
    "nmc": CellType(
        positive_v={-0.2: 3.5, 0.1: 3.69, 0.3: 3.745, 0.5: 3.82, 0.65: 3.93, 0.8: 4.07, 1.2: 4.51},
        charge_v=4.2,
        float_v=4.1,
        overvoltage_v=4.25,
        cutoff_v=2.7,
        hysteresis_v=0.004,
        ohmic_ohm_ah=0.04,
        transfer_ohm_ah=0.03,
        diffusion_h=0.025,
    ),
    "nca": CellType(
        positive_v={-0.2: 3.25, 0.1: 3.58, 0.3: 3.69, 0.5: 3.83, 0.7: 3.99, 0.92: 4.18, 1.2: 4.56},
        charge_v=4.2,
        float_v=4.1,
        overvoltage_v=4.25,
        cutoff_v=2.5,
        hysteresis_v=0.006,
        ohmic_ohm_ah=0.08,
        transfer_ohm_ah=0.05,
        diffusion_h=0.045,
    ),
    "lco": CellType(
        positive_v={-0.2: 3.86, 0.15: 3.905, 0.4: 3.925, 0.6: 3.99, 0.8: 4.11, 1.2: 4.47},
        charge_v=4.2,
        float_v=4.1,
        overvoltage_v=4.25,
        cutoff_v=2.7,
        hysteresis_v=0.003,
        ohmic_ohm_ah=0.19,
        transfer_ohm_ah=0.1,
        diffusion_h=0.05,
    ),
}
