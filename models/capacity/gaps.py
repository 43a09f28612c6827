"""What a gap in the telemetry may have hidden. It costs variance, and does not end the count."""

from typing import NamedTuple

import numpy as np

from models.capacity.parameters import SocFilterParameters
from models.capacity.trace import Trace, Vector, steps
from models.cycles.episode import AFTER_GAP


class HiddenCharge(NamedTuple):
    """For each interval between two points; all zero where there is no gap."""

    bridged_ah: Vector
    """If the load around the gap went on within it."""
    witnessed_ah: Vector
    """By the BMS's charge state, where that is the surer account."""
    variance: Vector
    lost_probability: Vector


def hidden_charge(
    trace: Trace, capacity_ah: float, gap_use: float, parameters: SocFilterParameters
) -> HiddenCharge:
    """`gap_use` is the root mean square of `states.GAP_USE`."""
    is_gap = trace.marks[1:] & AFTER_GAP > 0
    hours = steps(trace.gap_s) / 3600 * is_gap
    before_a, after_a = trace.current_a[:-1], trace.current_a[1:]
    memory_h = parameters.gap_memory_h
    lapse_h = parameters.gap_lapse_h * np.tanh(hours / parameters.gap_lapse_h)
    lighter_a = np.where(abs(before_a) < abs(after_a), before_a, after_a)
    bridged_ah = (before_a + after_a) / 2 * lapse_h + lighter_a * (
        memory_h * np.tanh(hours / memory_h) - lapse_h
    )
    # At least half of the bridge, since the gap may be a step of the clock.
    sd_ah = (
        parameters.gap_load_sd
        * gap_use
        * (np.maximum(abs(before_a), abs(after_a)) * lapse_h + abs(lighter_a) * (hours - lapse_h))
    )
    lost = -np.expm1(-hours / parameters.lost_gap_h) + is_gap * parameters.gap_lost_probability

    # A change in the BMS's figure only repeats the capacity that it believes, so it is given an sd
    # as large as itself would need; what counts is a figure that has not changed.
    witnessed_ah = steps(trace.bms_soc_pct) / 100 * capacity_ah
    witness_sd_ah = np.hypot(parameters.bms_soc_sd * capacity_ah, witnessed_ah / 2)
    witnessed = is_gap & (witness_sd_ah < sd_ah + lost * capacity_ah)
    return HiddenCharge(
        np.where(witnessed, 0.0, bridged_ah),
        np.where(witnessed, witnessed_ah, 0.0),
        np.where(witnessed, witness_sd_ah, sd_ah) ** 2,
        np.where(witnessed, parameters.gap_lost_probability, lost),
    )
