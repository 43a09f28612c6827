"""A cell's open-circuit voltage (OCV) by state of charge, as the filter looks it up."""

import numpy as np

from models.battery import Battery
from models.capacity.layout import OpenCircuitCurve
from models.capacity.parameters import FILTER
from models.capacity.trace import Vector

TYPICAL_DROP_V = 0.08
"""A load step's drop at 1C, for a battery that has shown none."""
SLOW_SHARE = 0.6
"""The polarisation that builds over minutes, as a share of the drop that a load step shows."""
TOP_ABOVE_FULL_V = 0.06
"""`full_v` is the least that a full cell rests at. Its charger is set this much higher."""

TABLE_SOC = np.linspace(-0.25, 1.25, 601)
"""It runs past both ends, as a cell may be taken past its settings."""


class OcvTable:
    """The state of charge is 0 at this battery's `empty_v`, and 1 at its nominal top voltage."""

    def __init__(self, curve: OpenCircuitCurve | None, battery: Battery) -> None:
        self.is_known = curve is not None
        """False for a model without this chemistry, whose voltages then go unread."""
        self.shows_top = self.is_known and not battery.profile.has_plateau
        """Whether a higher charging voltage stores more charge."""
        curve = curve or OpenCircuitCurve([0.0, 1.0], [battery.empty_v, battery.full_v], 0.01)
        soc, volts = _extended(np.array(curve.soc), np.array(curve.voltage_v))
        self.top_v = battery.full_v + TOP_ABOVE_FULL_V
        bottom, top = np.interp((battery.empty_v, self.top_v), volts, soc)
        self.voltage_v: Vector = np.interp(bottom + TABLE_SOC * (top - bottom), soc, volts)
        self.hysteresis: Vector = np.interp(
            TABLE_SOC, *np.array(battery.profile.hysteresis_shape).T
        )
        self.sd_v = curve.sd_v
        self.step_soc = 0.5
        """Where the top of the curve meets the bottom: for LFP, the step between its plateaus."""
        if battery.profile.has_plateau:
            self.step_soc = steepest_middle(TABLE_SOC, self.voltage_v)
            self.voltage_v = _blurred(self.voltage_v, self.step_soc)

    def volts_at(self, soc: float) -> float:
        return float(np.interp(soc, TABLE_SOC, self.voltage_v))

    def soc_at(self, volts: float) -> float:
        return float(np.interp(volts, self.voltage_v, TABLE_SOC))


def steepest_middle(soc: Vector | list[float], volts: Vector | list[float]) -> float:
    """The state of charge of LFP's step."""
    middle = np.linspace(0.45, 0.85, 41)
    above_v, below_v = (np.interp(middle + by, soc, volts) for by in (0.04, -0.04))
    return float(middle[np.argmax(above_v - below_v)])


def _blurred(volts: Vector, step_soc: float) -> Vector:
    """A pack's cells pass the step at different times. The ends of the curve stay as they are."""
    near = np.exp(-(((TABLE_SOC - step_soc) / 0.2) ** 4))
    sds = np.linspace(-2, 2, 17)
    shifted_v = np.interp(TABLE_SOC + FILTER.step_blur * np.outer(sds, near), TABLE_SOC, volts)
    return np.average(shifted_v, axis=0, weights=np.exp(-(sds**2) / 2))


def _extended(soc: Vector, volts: Vector) -> tuple[Vector, Vector]:
    """The curve goes on at the slope of each end."""
    slopes = np.diff(volts)[[0, -1]] / np.diff(soc)[[0, -1]]
    ends_v = volts[[0, -1]] + np.maximum(slopes, 1.0) * (-1, 1)
    return np.r_[soc[0] - 1, soc, soc[-1] + 1], np.r_[ends_v[0], volts, ends_v[1]]
