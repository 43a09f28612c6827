"""The equations of the sensor and the cell, as the filter's rows for each interval of a trace.

    true charge = counted - offset hours - dead band hours at zero - imbalance in + gap use bridged
    voltage     = OCV(position) + R I + R' I' + hysteresis h + entropy (T - 25) + meter + error
    position    = state of charge + diffusion I' + error

I' is the current through a low-pass filter, and h goes to 1 on charge and to 0 on discharge.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.capacity import states
from models.capacity.gaps import hidden_charge
from models.capacity.kernels import Curve, Steps
from models.capacity.ocv import OcvTable
from models.capacity.parameters import FILTER
from models.capacity.soc_filter import SocFilter, prior_mean, prior_sd
from models.capacity.trace import Trace, Vector, diffs
from models.cycles.episode import AFTER_GAP, FULL
from models.units import DAY_S

_ROOM_C = 25.0
_DRIFTING = slice(states.OFFSET, states.METER + 1)
_WEAKLY_OBSERVED = [states.IMBALANCE, *range(states.POLARISATION, states.METER + 1)]
_LASTING_ERRORS = slice(states.VOLTAGE_ERROR, states.SOC_ERROR + 1)


class CellMemory(Struct):
    """What the equations remember from one trace to the next."""

    slow_a: float = 0.0
    charged: float = 0.5
    cycles: float = 0.0
    bent: bool = False
    """The OCV has been below LFP's knee."""
    least_a: float = 1e6
    """The smallest current that the sensor has shown. Its dead band is no wider."""


class _TrueUse(NamedTuple):
    """The best guess at each interval's true use."""

    seconds: Vector
    charge_ah: Vector
    share: Vector
    """Of the capacity, in either direction."""
    lost_probability: Vector


def count_rows(trace: Trace) -> Vector:
    """What each of the sensor's errors adds to the count: shape (points - 1, states)."""
    rows = np.zeros((len(trace) - 1, states.SIZE))
    rows[:, states.DEAD_BAND] = zero_h = diffs(trace.zero_s) / 3600
    rows[:, states.OFFSET] = diffs(trace.elapsed_s) / 3600 - zero_h
    rows[:, states.IMBALANCE] = diffs(trace.net_ah + trace.out_ah)
    return rows


def coldness(trace: Trace) -> Vector:
    """The factor on resistance and hysteresis at each point."""
    return np.exp(-_warmth_k(trace) / FILTER.arrhenius_k)


class CellModel:
    def __init__(self, battery: Battery, ocv: OcvTable) -> None:
        self._battery, self._ocv = battery, ocv
        self._prior_mean, self._prior_sd = prior_mean(battery), prior_sd(battery, ocv)
        self.curve = Curve(
            voltage_v=ocv.voltage_v,
            hysteresis=ocv.hysteresis,
            step_soc=ocv.step_soc,
            least_rate=0.1 / battery.rated_ah,
            stray_density=FILTER.stray_density,
        )

    def steps(self, trace: Trace, memory: CellMemory, known: SocFilter) -> Steps:
        """`known` gives the sizes on which the noise depends. `memory` is moved on."""
        battery, capacity_ah = self._battery, known.capacity_ah
        gap_use = float(known.mean[states.GAP_USE])
        hidden = hidden_charge(trace, capacity_ah, math.hypot(gap_use, known.sd(states.GAP_USE)))
        counted_ah = diffs(trace.net_ah) + hidden.witnessed_ah
        timing_variance = diffs(trace.doubt_ah2) + hidden.variance
        charge_ah, seconds = counted_ah + gap_use * hidden.bridged_ah, diffs(trace.clock_s)
        flow = _TrueUse(seconds, charge_ah, abs(charge_ah) / capacity_ah, hidden.lost_probability)

        is_full = (trace.marks[1:] & FULL > 0) & battery.profile.has_plateau
        rows = count_rows(trace)
        rows[:, states.GAP_USE] = -hidden.bridged_ah
        rows[is_full, states.DEAD_BAND] = 0.0  # On float the charger carries the load.
        idle_ah = FILTER.offset_c_rate * battery.rated_ah * seconds / 3600

        voltage_rows, voltage_variance, soc_rows = self._reading(trace, flow, memory, known)
        decay, drift_variance, fade_variance = self._process_noise(flow, memory, known)
        is_relaxing = (charge_ah <= idle_ah) & battery.profile.has_plateau
        unread = (trace.marks[1:] & AFTER_GAP > 0) | (not self._ocv.is_known)
        readings = flow.share / FILTER.reading_share + seconds / 3600 / FILTER.reading_h
        return Steps(
            counted_ah=counted_ah,
            count_rows=rows,
            count_variance=timing_variance + (FILTER.count_sd * capacity_ah) ** 2 * flow.share,
            idle_variance=timing_variance + idle_ah**2,
            decay=decay,
            drift_variance=drift_variance,
            fade_variance=fade_variance,
            lost_probability=np.maximum(hidden.lost_probability, FILTER.lost_probability),
            voltage_v=np.where(unread, np.nan, trace.segments[0]),
            reading_share=np.minimum(readings, 1.0),
            voltage_rows=voltage_rows,
            voltage_variance=voltage_variance,
            top_variance=FILTER.relaxing_sd_v**2 * is_relaxing,
            soc_rows=soc_rows,
            full_variance=np.where(is_full, FILTER.full_sd**2, np.inf),
            prior_mean=self._prior_mean,
            prior_precision=self._prior_precision(trace, flow, memory),
            plateau_soc=self._plateau_soc(trace.segments[0] - voltage_rows @ known.mean, memory),
        )

    def _plateau_soc(self, ocv_v: Vector, memory: CellMemory) -> float:
        """The bottom's length is unknown until the voltage has bent down from the plateau."""
        memory.bent |= bool((ocv_v < self._ocv.volts_at(FILTER.knee_soc)).sum() > 1)
        return (FILTER.plateau_soc if memory.bent else 1.0) * self._battery.profile.has_plateau

    def _reading(
        self, trace: Trace, flow: _TrueUse, memory: CellMemory, known: SocFilter
    ) -> tuple[Vector, Vector, Vector]:
        """The voltage's rows and noise, and the position's rows."""
        amps = flow.charge_ah * 3600 / np.maximum(flow.seconds, 1.0)
        slow_a, memory.slow_a = _lag(memory.slow_a, amps, flow.seconds / FILTER.polarisation_s)
        # Unseen use leaves the cell on either branch.
        crossing = flow.share / FILTER.hysteresis_share
        rates = crossing + flow.lost_probability + 1e-9
        branch = ((flow.charge_ah > 0) * crossing + flow.lost_probability / 2) / rates
        charged, memory.charged = _lag(memory.charged, branch, rates)

        cold = coldness(trace)[1:]
        rows, soc_rows = np.zeros((2, len(cold), states.SIZE))
        rows[:, states.RESISTANCE] = trace.segments[1] * cold
        rows[:, states.POLARISATION] = slow_a * cold
        drop_variance = (FILTER.drop_sd * (abs(rows) @ abs(known.mean))) ** 2
        rows[:, states.HYSTERESIS] = 0.5 + (charged - 0.5) * cold
        rows[:, states.OCV_PER_K] = _warmth_k(trace)[1:]
        rows[:, states.METER] = 1.0
        between_v = self._battery.profile.hysteresis_v * charged * (1 - charged)
        curve_v = FILTER.curve_share * self._ocv.sd_v
        rows[:, states.VOLTAGE_ERROR] = np.sqrt(curve_v**2 + drop_variance + between_v**2)

        slow_c_rate = slow_a * cold / self._battery.rated_ah
        soc_rows[:, states.SOC] = 1.0
        # Capacity is meant at the usual load, so a discharge's diffusion is part of the curve.
        soc_rows[:, states.DIFFUSION] = np.maximum(slow_c_rate, 0.0)
        soc_rows[:, states.SOC_ERROR] = np.hypot(FILTER.soc_sd, FILTER.diffusion_h * slow_c_rate)
        return rows, FILTER.voltage_sd_v**2 + drop_variance, soc_rows

    def _process_noise(
        self, flow: _TrueUse, memory: CellMemory, known: SocFilter
    ) -> tuple[Vector, Vector, Vector]:
        """As `Steps.decay`, `drift_variance` and `fade_variance`."""
        days, cycles = np.minimum(flow.seconds / DAY_S, FILTER.longest_absence_days), flow.share / 2
        decay, drift = np.ones((len(days), states.SIZE)), np.zeros((len(days), states.SIZE))
        kept = np.exp(-flow.share / FILTER.error_share - days * 24 / FILTER.error_h)[:, None]
        decay[:, _LASTING_ERRORS], drift[:, _LASTING_ERRORS] = kept, 1 - kept**2
        drift[:, _DRIFTING] = days[:, None] * (FILTER.drift_a_day * self._prior_sd[_DRIFTING]) ** 2

        settling_sd = FILTER.settling_sd / (1 + memory.cycles + cycles.cumsum())
        memory.cycles += float(cycles.sum())
        fade = (FILTER.fade_sd_a_cycle**2 + settling_sd**2) * cycles
        fade += FILTER.fade_sd_a_day**2 * days
        lithium = FILTER.lithium_share * self._battery.profile.has_plateau
        return decay, drift, np.outer(fade, ((1 - lithium) ** 2, (lithium / known.top_share) ** 2))

    def _prior_precision(self, trace: Trace, flow: _TrueUse, memory: CellMemory) -> Vector:
        shown_a = abs(trace.current_a[trace.current_a != 0])
        memory.least_a = max(float(shown_a.min(initial=memory.least_a)), 1e-6)
        precision = np.zeros(states.SIZE)
        precision[_WEAKLY_OBSERVED] = self._prior_sd[_WEAKLY_OBSERVED] ** -2
        precision[states.DEAD_BAND] = memory.least_a**-2
        return precision * (flow.share.sum() / 2 + flow.seconds.sum() / DAY_S / FILTER.prior_days)


def _warmth_k(trace: Trace) -> Vector:
    """Above room temperature; 0 where the temperature is not known."""
    return np.where(np.isnan(trace.temperature_c), 0.0, trace.temperature_c - _ROOM_C)


def _lag(level: float, targets: Vector, time_constants: Vector) -> tuple[Vector, float]:
    """A first-order lag's mean over each interval, and its last value."""
    kept, starts = np.exp(-time_constants), []
    for target, share in zip(targets.tolist(), kept.tolist(), strict=True):
        starts.append(level)
        level = target + share * (level - target)
    mean_kept = -np.expm1(-time_constants - 1e-9) / (time_constants + 1e-9)
    return targets + mean_kept * (starts - targets), level
