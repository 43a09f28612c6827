"""How far each cell lags the leading one, in charge, over one charge or discharge.

Cells in series pass the same charge, and follow the same curve. So a cell's lag is the charge that
has passed since the leader had the voltage that this cell has now. That needs no OCV table, and
holds wherever the curve is steep enough.

Charge is a share of the rated capacity, and current a C-rate.
"""

from bisect import bisect_left
from collections.abc import Sequence

from msgspec import Struct

from models.battery import Battery
from models.stats import median


class CellBalanceParameters(Struct, frozen=True, kw_only=True):
    point_share: float = 0.005
    """The charge between points, so that the work follows the use and not the sample rate."""
    point_v: float = 0.02
    """Near full, a rise of this much also makes a point, since LFP's top is that short."""
    longest_step_s: float = 1000.0
    """A longer step is a gap, which ends the sweep."""
    reversal_share: float = 0.05
    """A sweep outlasts a smaller reversal, such as a cloud or braking."""
    settling_share: float = 0.1
    """Until this much has passed, hysteresis moves the voltage more than the charge state does."""
    shortest_discharge_share: float = 0.3
    """Lost capacity hardly shows in a shallower discharge."""
    longest_sweep_share: float = 3.0
    """More is a wrong scale, and must not grow the curve without bound."""
    cell_error_v: float = 0.003
    """How well a BMS's channels agree."""
    load_error_ohm_ah: float = 0.05
    """The slow polarisation that the fitted resistance misses, when two loads are compared."""
    widest_lag_share: float = 0.04
    widest_lag_part: float = 0.5
    """A lag that those errors leave more uncertain than the first, plus that part of itself, was
    read on a plateau, and is not used."""
    sweeps_remembered: int = 3
    deepest_fades_in: int = 20
    """Lost capacity shows best low down, so a deep discharge outranks this many shallower ones."""
    headroom_share: float = 0.04
    """What a cell with no plateau takes between a charger's voltage and its BMS's limit."""
    usual_ohm_ah: float = 0.1
    """Stands in for the resistances until they have been fitted."""
    least_step_rate: float = 0.03
    least_steps: int = 20
    steps_remembered: int = 200
    """Resistance is fitted to steps in load, each of which moves a cell by a few millivolts."""
    imbalance_share: float = 0.025
    """Less is within the error of the lags, and is given as 0."""
    worn_share: float = 0.05
    high_resistance: float = 1.7
    """Matched cells differ by about 2 % in capacity, and with their busbars by 40 % in ohms."""


BALANCE = CellBalanceParameters()


class Sweep(Struct):
    """A charge or a discharge. Multiplied by `sign`, both charge and voltage rise along it."""

    sign: int = -1
    passed: float = 0.0
    furthest: float = 0.0
    charges: list[float] = []
    volts: list[float] = []
    rates: list[float] = []
    """The leading cell's curve, and the load under which each point was taken."""
    lags: dict[int, float] = {}
    """Each cell's latest reading that was sharp enough."""

    def add_point(
        self, cells_v: Sequence[float], rate: float, ohms: Sequence[float], battery: Battery
    ) -> None:
        volts = [self.sign * (v - r * rate) for v, r in zip(cells_v, ohms, strict=True)]
        leader_v, bands = max(volts), battery.profile.bands
        # A lighter load than before hides the curve, until the voltage has caught up.
        if self.volts and leader_v <= self.volts[-1]:
            return
        self.charges.append(self.passed)
        self.volts.append(leader_v)
        self.rates.append(rate)
        if self.sign < 0 or not battery.profile.has_plateau:
            # A cell with more resistance also has more of the slow kind, which is not taken off.
            error_v = BALANCE.cell_error_v + (max(ohms) - median(ohms)) * abs(rate)
            self._read_lags(volts, error_v, self.sign < 0 and -leader_v < bands.low_v)
        elif leader_v >= battery.full_v + bands.swing_v:
            # Lost lithium moves LFP's step just as imbalance does, so only the very top tells.
            self.lags = {cell: 0.0 for cell, v in enumerate(volts) if v >= battery.full_v}

    def _read_lags(self, volts: list[float], error_v: float, is_low: bool) -> None:
        for cell, cell_v in enumerate(volts):
            load_change = abs(self.rates[-1] - self.rates[bisect_left(self.volts, cell_v)])
            margin_v = error_v + BALANCE.load_error_ohm_ah * load_change
            least, most = self._since(cell_v + margin_v), self._since(cell_v - margin_v)
            is_sharp = most - least <= BALANCE.widest_lag_share + BALANCE.widest_lag_part * least
            if is_sharp and cell_v - margin_v > self.volts[0]:
                self.lags[cell] = self._since(cell_v)
            elif is_low and least > self.lags.get(cell, BALANCE.widest_lag_share):
                self.lags[cell] = least  # It is still on a plateau, far behind.

    def _since(self, volts: float) -> float:
        """The charge that has passed since the leader had this voltage, or since its first."""
        after = bisect_left(self.volts, volts)
        if not 0 < after < len(self.volts):
            return 0.0 if after else self.passed - self.charges[0]
        part = (self.volts[after] - volts) / (self.volts[after] - self.volts[after - 1])
        step = self.charges[after] - self.charges[after - 1]
        return self.passed - self.charges[after] + part * step
