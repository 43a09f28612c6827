"""An open-circuit curve from full cycles."""

from collections.abc import Sequence

import numpy as np

from models.battery import Battery
from models.capacity.layout import OpenCircuitCurve
from models.capacity.ocv import SLOW_SHARE, TYPICAL_DROP_V
from models.capacity.trace import Trace, Vector
from models.cycles.episode import FULL
from models.training.capacity.labels import LabelledCycle, LogStudy

# Finer at the ends, where the voltage turns.
_SOC = np.unique(np.r_[0:0.1:0.01, 0.1:0.96:0.02, 0.96:1:0.01, 1].round(3))
_FIRST_CYCLES = 20
_WHOLE_SHARE = 0.9
_LEAST_RISE_V = 1e-4


def derive_curve(studies: Sequence[LogStudy]) -> OpenCircuitCurve | None:
    """From each battery's early cycles; the batteries with the lightest loads weigh most."""
    curves, errors_v = [], []
    for study in studies:
        # A count may run through partial charges, and its last leg then shows only the bottom.
        whole = [c for c in study.cycles if -c.discharge.moved_ah > _WHOLE_SHARE * c.capacity_ah]
        passes = [_one_pass(cycle, study.battery) for cycle in whole[:_FIRST_CYCLES]]
        if passes:
            curves.append(np.median([volts for volts, _ in passes], axis=0))
            errors_v.append(float(np.median([error_v for _, error_v in passes])))
    if not curves:
        return None
    weights = 1 / (np.array(errors_v) + 1e-3) ** 2
    volts = np.average(curves, axis=0, weights=weights)
    spread_v = np.sqrt(np.average(np.median((curves - volts) ** 2, axis=1), weights=weights))
    ramp_v = _LEAST_RISE_V * np.arange(len(volts))
    volts = np.maximum.accumulate(volts - ramp_v) + ramp_v
    cell_v = studies[0].battery.profile.ocv_sd_v
    sd_v = float(np.linalg.norm([cell_v, min(errors_v), spread_v]))
    return OpenCircuitCurve(_SOC.tolist(), volts.round(5).tolist(), round(sd_v, 4))


def _one_pass(cycle: LabelledCycle, battery: Battery) -> tuple[Vector, float]:
    """The open-circuit voltage along one cycle, and about how wrong it may be."""
    leg, charge = cycle.discharge, cycle.charge
    capacity_ah = -leg.moved_ah
    down_v, down_a = _along(leg, 1 + (leg.net_ah - leg.net_ah[0]) / capacity_ah)
    ohm = np.full(
        len(_SOC), (1 + SLOW_SHARE) * (cycle.cell_ohm or TYPICAL_DROP_V / battery.rated_ah)
    )
    doubt = 0.4
    if charge and charge.marks[-1] & FULL and charge.moved_ah > _WHOLE_SHARE * capacity_ah:
        # Between the two directions lies the voltage at no current.
        up_v, up_a = _along(charge, 1 + (charge.net_ah - charge.net_ah[-1]) / capacity_ah)
        apart_v = np.maximum(up_v - battery.profile.hysteresis_v - down_v, 0.0)
        ohm, doubt = apart_v / np.maximum(up_a - down_a, 1e-9), 0.1
    volts = down_v - ohm * down_a
    volts[0] = min(leg.voltage_v[-1], volts[1])
    volts[-1] = max(leg.voltage_v[0], volts[-2])
    return volts, doubt * float(np.median(np.abs(ohm * down_a)))


def _along(leg: Trace, soc: Vector) -> tuple[Vector, Vector]:
    """Voltage and current at each step of the state of charge."""
    volts, amps = leg.segments
    onward = np.diff(soc) * np.sign(leg.moved_ah) > 0
    middles = ((soc[1:] + soc[:-1]) / 2)[onward]
    order = np.argsort(middles)
    return (
        np.interp(_SOC, middles[order], volts[onward][order]),
        np.interp(_SOC, middles[order], amps[onward][order]),
    )
