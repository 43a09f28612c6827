"""Virtual cell types: each voltage is a positive electrode's potential less graphite's.

The curves are drawn to look like each chemistry. LFP's step, hysteresis and temperature terms are
rounded from G. Plett's C/30 tests of an A123 cell (ESC toolbox, MIT licence). The estimator keeps
its own curves, since it would otherwise be tested against its own assumptions.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_STEP_FILL = 0.51
"""Graphite's main step comes when it is half full, as LiC12 gives way to LiC6."""
_KNOT_BLUR = np.array([-0.03, -0.015, 0.0, 0.015, 0.03])
_TABLE_SOC = np.linspace(-1.5, 2.0, 7001)


@dataclass(frozen=True, kw_only=True)
class CellType:
    """Resistances are in ohm Ah, so that they hold for a cell of any size.

    Tables go by a new cell's state of charge.
    """

    positive_v: dict[float, float]
    """The positive electrode's potential."""
    top_rise_v: float = 0.0
    top_width: float = 0.006
    """The steep rise as the positive electrode runs out of lithium."""
    step_soc: float = 0.6375
    step_width: float = 0.03
    """Where a new cell has graphite's main step. It differs by make, with the spare graphite."""
    charge_v: float
    float_v: float
    overvoltage_v: float
    cutoff_v: float
    hysteresis_v: dict[float, float]
    """Half the gap between the charge and discharge branches, at 25 C."""
    cold_hysteresis_v: float = 0.0
    """What it gains for each further multiple of the resistance at 25 C."""
    hysteresis_share: float = 0.04
    """The charge that takes the voltage two thirds of the way to the other branch."""
    entropic_v_per_k: dict[float, float] = field(default_factory=lambda: {0.5: 0.0})
    ohmic_ohm_ah: float
    transfer_ohm_ah: float
    diffusion_h: float
    """How far the particles' surface runs ahead of their bulk, as a share of capacity at 1C."""

    def open_circuit_v(self, positive_soc: Array, negative_soc: Array) -> Array:
        """Midway between the branches, at 25 C. In a new cell, both are its state of charge."""
        positive, negative = self._electrode_tables
        return np.interp(positive_soc, _TABLE_SOC, positive) - np.interp(
            negative_soc, _TABLE_SOC, negative
        )

    @cached_property
    def _electrode_tables(self) -> tuple[Array, Array]:
        positive = interpolate(self.positive_v, _TABLE_SOC + _KNOT_BLUR[:, None]).mean(axis=0)
        positive += self.top_rise_v * _wall((_TABLE_SOC - 1) / self.top_width)
        return positive, _graphite_v(_TABLE_SOC * _STEP_FILL / self.step_soc, self.step_width)


def interpolate(table: dict[float, float], soc: Array) -> Array:
    return np.interp(soc, list(table), list(table.values()))


def _graphite_v(fill: Array, step_width: float) -> Array:
    """Three plateaus, and a wall as the last lithium leaves."""
    step = 0.018 * (1 - np.tanh((fill - _STEP_FILL) / step_width))
    lower_bend = 0.046 * (1 - np.tanh((fill - 0.17) / 0.07))
    return 0.086 + step + lower_bend + 0.72 * _wall(-fill / 0.022)


def _wall(depth: Array) -> Array:
    """An exponential that goes on as a straight line, so that an overrun stays finite."""
    return np.exp(np.minimum(depth, 0.5)) * (1 + np.maximum(depth - 0.5, 0))


CELL_TYPES = {
    "lfp": CellType(
        positive_v={-0.2: 3.4, 0.1: 3.415, 0.4: 3.421, 0.9: 3.431, 1.2: 3.438},
        top_rise_v=0.22,
        step_soc=0.7,
        charge_v=3.55,
        float_v=3.375,
        overvoltage_v=3.65,
        cutoff_v=2.5,
        # The measured half gaps, less the 3 mV that the resistance below drops at C/30.
        hysteresis_v={0.1: 0.018, 0.3: 0.025, 0.45: 0.013, 0.68: 0.016, 0.8: 0.01, 0.9: 0.009},
        cold_hysteresis_v=0.005,
        hysteresis_share=0.07,
        entropic_v_per_k={0.1: -1.4e-4, 0.3: -6e-5, 0.45: 1.8e-4, 0.7: 1.2e-4, 0.9: -6e-5},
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
        hysteresis_v={0.5: 0.004},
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
        hysteresis_v={0.5: 0.006},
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
        hysteresis_v={0.5: 0.003},
        ohmic_ohm_ah=0.19,
        transfer_ohm_ah=0.1,
        diffusion_h=0.05,
    ),
}
