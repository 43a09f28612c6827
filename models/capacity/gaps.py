"""What a gap in the telemetry may have hidden. It costs variance, and does not end the count.

The load on both sides bounds the charge, and the filter learns how far such a load goes on in this
battery's gaps (`states.GAP_USE`). The voltages after the gap then correct the state of charge, or
show that it is lost.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from models.capacity.trace import Trace, Vector, diffs
from models.cycles.episode import AFTER_GAP


class GapParameters(Struct, frozen=True):
    lapse_h: float = 0.5
    """For about this long the load is the mean of both sides. Later it is the lighter one's."""
    memory_h: float = 3.0
    """The load around a gap says nothing of the load this much further in."""
    load_sd: float = 0.6
    """How far the load within a gap may differ from that. A step of the clock is within two sd."""
    least_use: float = 0.15
    """Even a vehicle that is always parked in its gaps may run on for a moment."""
    lost_h: float = 48.0
    """A gap this long has probably hidden use, whatever the load around it."""
    lost_probability: float = 0.02
    """That even a short one has: a gateway without a clock cannot tell its length."""
    bms_soc_sd: float = 0.007
    """Of the change in a charge state that is given in whole per cent."""


GAPS = GapParameters()


class HiddenCharge(NamedTuple):
    """For each interval between two points; all zero where there is no gap."""

    bridged_ah: Vector
    """If the load around the gap went on within it."""
    witnessed_ah: Vector
    """By the BMS's charge state, where that is the surer account."""
    variance: Vector
    lost_probability: Vector


def hidden_charge(trace: Trace, capacity_ah: float, gap_use: float) -> HiddenCharge:
    """`gap_use` is the root mean square of `states.GAP_USE`."""
    is_gap = trace.marks[1:] & AFTER_GAP > 0
    hours = diffs(trace.gap_s) / 3600 * is_gap
    before_a, after_a = trace.current_a[:-1], trace.current_a[1:]
    lighter_a = np.where(abs(before_a) < abs(after_a), before_a, after_a)
    lapse_h = GAPS.lapse_h * np.tanh(hours / GAPS.lapse_h)
    later_h = GAPS.memory_h * np.tanh(hours / GAPS.memory_h) - lapse_h
    bridged_ah = (before_a + after_a) / 2 * lapse_h + lighter_a * later_h
    most_ah = np.maximum(abs(before_a), abs(after_a)) * lapse_h + abs(lighter_a) * (hours - lapse_h)
    sd_ah = GAPS.load_sd * np.hypot(gap_use, GAPS.least_use) * most_ah
    lost = 1 - np.exp(-hours / GAPS.lost_h) * (1 - is_gap * GAPS.lost_probability)

    # A change in the BMS's figure only repeats the capacity that it believes, so it gets a wide sd.
    # What counts is a figure that has not changed.
    witnessed_ah = diffs(trace.bms_soc_pct) / 100 * capacity_ah
    witness_sd_ah = np.hypot(GAPS.bms_soc_sd * capacity_ah, witnessed_ah / 2)
    witnessed = is_gap & (witness_sd_ah < sd_ah + lost * capacity_ah)
    return HiddenCharge(
        np.where(witnessed, 0.0, bridged_ah),
        np.where(witnessed, witnessed_ah, 0.0),
        np.where(witnessed, witness_sd_ah, sd_ah) ** 2,
        np.where(witnessed, GAPS.lost_probability, lost),
    )
