"""What one sample can show of a wrong cell count, unit or scale."""

import math

from models.battery import Battery
from models.cycles.plausibility import Plausibility
from models.cycles.reading import Reading
from models.diagnostics.sensor_checks.parameters import CHECKS
from models.finding import Finding

_MOST_CELLS_GUESSED = 250
_LEAST_SIGNAL_V = 1e-6


class ScaleCheck:
    def __init__(self, battery: Battery) -> None:
        profile, margin_v = battery.profile, CHECKS.limit_margin_v
        self._battery = battery
        self._usual_cell_v = profile.nominal_v
        self._lowest_v = min(CHECKS.deepest_cell_v, battery.empty_v - margin_v) * battery.cells
        self._highest_v = max(profile.highest_v, battery.full_v + margin_v) * battery.cells
        self._highest_a = Plausibility(battery).highest_a

    def fault(self, sample: Reading) -> Finding | None:
        """A `sensor_fault` that names the setting to mend, or None if the sample fits."""
        if sample.cells_v and (fault := self._cells_fault(sample)):
            return fault
        if not self._lowest_v <= sample.voltage_v <= self._highest_v:
            return self._voltage_fault(sample.voltage_v)
        if not abs(sample.current_a) < self._highest_a:
            return sensor_fault(
                f"the current reads {sample.current_a:g} A, too much for a battery of "
                f"{self._battery.rated_ah:g} Ah: check current_scale, its unit and rated_ah",
                sample.current_a,
                self._highest_a,
                "A",
            )
        return None

    def _cells_fault(self, sample: Reading) -> Finding | None:
        count, cells = len(sample.cells_v), self._battery.cells
        total_v, add_up = sum(sample.cells_v), cells_add_up(sample)
        if count == cells:
            if add_up or not self._lowest_v <= sample.voltage_v <= self._highest_v:
                return None
            return sensor_fault(
                f"the cells add up to {total_v:.4g} V but the pack reads {sample.voltage_v:.4g} V: "
                "check the sense wires, protocol and the voltages' unit and scale",
                total_v,
                sample.voltage_v,
                "V",
            )
        # A device may list only some of its cells, and then they fall short of the pack's voltage.
        if not add_up:
            return None
        return sensor_fault(
            f"the BMS reports a cell count of {count} but cells is {cells}: set cells = {count}",
            count,
            cells,
            "cells",
        )

    def _voltage_fault(self, voltage_v: float) -> Finding:
        battery = self._battery
        limit_v = self._highest_v if voltage_v > self._highest_v else self._lowest_v
        return sensor_fault(
            f"the voltage reads {voltage_v:.4g} V, but cells = {battery.cells} means about "
            f"{battery.cells * self._usual_cell_v:.3g} V: {self._advice(voltage_v)}",
            voltage_v if math.isfinite(voltage_v) else None,
            limit_v,
            "V",
        )

    def _advice(self, voltage_v: float) -> str:
        if not _LEAST_SIGNAL_V < voltage_v < math.inf:
            return "check the sense wires and protocol"
        fitting_cells = voltage_v / self._usual_cell_v
        decades = math.log10(fitting_cells / self._battery.cells)
        advice = []
        if 0.7 < fitting_cells < _MOST_CELLS_GUESSED:
            guess = round(fitting_cells)
            hint = f" (about {guess} would fit)" if guess != self._battery.cells else ""
            advice.append(f"check cells{hint} and chemistry")
        if round(decades) and abs(decades - round(decades)) < 0.13:
            advice.append(
                f"its scale is {10 ** abs(round(decades))} times too "
                f"{'high' if decades > 0 else 'low'}, so check protocol and the voltage's unit"
            )
        return "; or ".join(advice) or "check cells, protocol and the voltage's unit and scale"


def cells_add_up(sample: Reading) -> bool:
    """Within what two converters and the wiring between them can differ by."""
    tolerance_v = max(CHECKS.sum_tolerance_v, CHECKS.sum_tolerance * sample.voltage_v)
    return abs(sum(sample.cells_v) - sample.voltage_v) < tolerance_v


def sensor_fault(
    message: str, value: float | None = None, limit: float | None = None, unit: str | None = None
) -> Finding:
    return Finding("sensor_fault", True, message, value, limit, unit)
