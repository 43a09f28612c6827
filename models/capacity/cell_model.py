"""The equations of the sensor and the cell, as the filter's rows for each interval of a trace.

    true charge = counted - offset hours - dead band hours at zero - imbalance in + gap use bridged
    voltage     = OCV(position) + R I + R' I' + hysteresis h + entropy (T - 25) + meter + error
    position    = state of charge + diffusion I' + error

I' is the current through a low-pass filter, and h goes to 1 on charge and to 0 on discharge.
"""

import math

import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.capacity import states
from models.capacity.gaps import hidden_charge
from models.capacity.kernels import Curve, Steps
from models.capacity.ocv import OcvTable
from models.capacity.parameters import SocFilterParameters
from models.capacity.soc_filter import SocFilter, prior_mean, prior_sd
from models.capacity.trace import Trace, Vector, steps
from models.cycles.episode import AFTER_GAP, FULL

ROOM_C = 25.0
_DRIFTING = slice(states.OFFSET, states.METER + 1)
_HELD = [states.IMBALANCE, *range(states.POLARISATION, states.METER + 1)]
_LASTING = [states.VOLTAGE_ERROR, states.SOC_ERROR]


class CellMemory(Struct):
    """What the cell's voltage remembers of its use."""

    slow_a: float = 0.0
    charged: float = 0.5
    cycles: float = 0.0
    least_a: float = 1e6


def count_rows(trace: Trace) -> Vector:
    """What each of the sensor's errors adds to the count: shape (points - 1, states)."""
    rows = np.zeros((len(trace) - 1, states.SIZE))
    rows[:, states.DEAD_BAND] = steps(trace.zero_s) / 3600
    rows[:, states.OFFSET] = steps(trace.elapsed_s) / 3600 - rows[:, states.DEAD_BAND]
    rows[:, states.IMBALANCE] = steps(trace.net_ah + trace.out_ah)
    return rows


class CellModel:
    def __init__(self, battery: Battery, parameters: SocFilterParameters, ocv: OcvTable) -> None:
        self._battery, self._parameters, self._ocv = battery, parameters, ocv
        plateau_soc = parameters.plateau_soc * battery.profile.has_plateau
        self.curve = Curve(
            ocv.voltage_v,
            ocv.hysteresis,
            ocv.step_soc,
            plateau_soc,
            parameters.largest_error,
            0.1 / battery.rated_ah,
            parameters.stray_density,
        )
        self._prior_mean, self._prior_precision = (
            prior_mean(battery, parameters),
            np.zeros(states.SIZE),
        )
        self._prior_precision[_HELD] = prior_sd(battery, parameters, ocv)[_HELD] ** -2
        self._drift_a_day = (parameters.drift_a_day * prior_sd(battery, parameters, ocv)) ** 2

    def coldness(self, temperature_c: Vector) -> Vector:
        """The factor on resistance and hysteresis; 1 where the temperature is not known."""
        return np.exp(np.nan_to_num(ROOM_C - temperature_c) / self._parameters.arrhenius_k)

    def steps(self, trace: Trace, memory: CellMemory, known: SocFilter) -> Steps:
        """`known` gives the sizes on which the noise depends. `memory` is moved on."""
        p, battery, capacity_ah = self._parameters, self._battery, known.capacity_ah
        gap_use = math.hypot(known.mean[states.GAP_USE], known.sd(states.GAP_USE), p.least_gap_use)
        hidden = hidden_charge(trace, capacity_ah, gap_use, p)
        counted_ah = steps(trace.net_ah) + hidden.witnessed_ah
        rows = count_rows(trace)
        rows[:, states.GAP_USE] = -hidden.bridged_ah
        seconds = steps(trace.elapsed_s + trace.gap_s)
        moved_ah = counted_ah + known.mean[states.GAP_USE] * hidden.bridged_ah
        moved = np.abs(moved_ah) / capacity_ah

        slow_a, charged = self._follow(memory, seconds, moved_ah, moved, hidden.lost_probability)
        volts, amps = trace.segments
        coldness = self.coldness(trace.temperature_c[1:])
        voltage_rows, soc_rows = np.zeros_like(rows), np.zeros_like(rows)
        voltage_rows[:, states.RESISTANCE] = amps * coldness
        voltage_rows[:, states.POLARISATION] = slow_a * coldness
        drop_sd_v = p.drop_sd * (np.abs(voltage_rows) @ np.abs(known.mean))
        voltage_variance = p.voltage_sd_v**2 + drop_sd_v**2
        # Cold widens the hysteresis on both sides of its middle.
        voltage_rows[:, states.HYSTERESIS] = 0.5 + (charged - 0.5) * coldness
        voltage_rows[:, states.OCV_PER_K] = np.nan_to_num(trace.temperature_c[1:] - ROOM_C)
        between_v = battery.profile.hysteresis_v * charged * (1 - charged)
        voltage_rows[:, states.METER] = 1.0
        lasting_variance = (p.curve_share * self._ocv.sd_v) ** 2 + drop_sd_v**2 + between_v**2
        voltage_rows[:, states.VOLTAGE_ERROR] = np.sqrt(lasting_variance)
        slow_c_rate = slow_a * coldness / battery.rated_ah
        soc_rows[:, states.SOC] = 1.0
        soc_rows[:, states.DIFFUSION] = np.maximum(slow_c_rate, 0.0)
        soc_rows[:, states.SOC_ERROR] = np.hypot(p.soc_sd, p.diffusion_h * slow_c_rate)

        days = np.minimum(seconds / 86400, p.longest_absence_days)
        decay, drift = np.ones_like(rows), np.zeros_like(rows)
        kept = np.exp(-moved / p.error_share - seconds / 3600 / p.error_h)[:, None]
        decay[:, _LASTING], drift[:, _LASTING] = kept, 1 - kept**2
        drift[:, _DRIFTING] = days[:, None] * self._drift_a_day[_DRIFTING]
        fade = p.fade_sd_a_cycle**2 * moved / 2 + p.fade_sd_a_day**2 * days
        cycles = memory.cycles + np.cumsum(moved) / 2
        memory.cycles += float(moved.sum()) / 2
        fade += p.settling_sd**2 * moved / 2 / (1 + cycles) ** 2
        lithium = p.lithium_share * battery.profile.has_plateau
        is_full = (trace.marks[1:] & FULL > 0) & battery.profile.has_plateau
        unread = (trace.marks[1:] & AFTER_GAP > 0) | (not self._ocv.is_known)
        # A dead band hides no more than the least current that the sensor has shown.
        shown_a = np.abs(trace.current_a[trace.current_a != 0])
        memory.least_a = float(shown_a.min(initial=memory.least_a))
        precision = self._prior_precision.copy()
        precision[states.DEAD_BAND] = max(memory.least_a, 1e-4 * battery.rated_ah) ** -2
        return Steps(
            counted_ah=counted_ah,
            count_rows=rows,
            count_variance=steps(trace.doubt_ah2)
            + hidden.variance
            + (p.count_sd * capacity_ah) ** 2 * moved,
            idle_variance=(p.idle_c_rate * battery.rated_ah * seconds / 3600) ** 2
            + p.dilution * (steps(trace.doubt_ah2) + hidden.variance),
            decay=decay,
            drift_variance=drift,
            fade_variance=np.outer(fade, ((1 - lithium) ** 2, (lithium / known.top_share) ** 2)),
            lost_probability=hidden.lost_probability + p.lost_probability,
            voltage_v=np.where(unread, np.nan, volts),
            reading_share=np.minimum(moved / p.reading_share + seconds / 3600 / p.reading_h, 1.0),
            voltage_rows=voltage_rows,
            voltage_variance=voltage_variance,
            soc_rows=soc_rows,
            full_variance=np.where(is_full, p.full_sd**2, np.inf),
            prior_mean=self._prior_mean,
            prior_precision=precision
            * float(moved.sum() / 2 + days.sum() / p.prior_days)
            / p.prior_cycles,
        )

    def _follow(
        self, memory: CellMemory, seconds: Vector, moved_ah: Vector, moved: Vector, lost: Vector
    ) -> tuple[Vector, Vector]:
        """The slow current and the hysteresis, each as its mean over every interval."""
        p = self._parameters
        amps = moved_ah * 3600 / np.maximum(seconds, 1.0)
        slow_a, memory.slow_a = _low_pass(memory.slow_a, amps, seconds / p.polarisation_s)
        # Unseen use leaves the cell on either branch.
        rates = moved / p.hysteresis_share + lost + 1e-9
        branch = ((moved_ah > 0) * moved / p.hysteresis_share + lost / 2) / rates
        charged, memory.charged = _low_pass(memory.charged, branch, rates)
        return slow_a, charged


def _low_pass(level: float, targets: Vector, time_constants: Vector) -> tuple[Vector, float]:
    """A first-order lag's mean over each interval, and its last value."""
    kept, starts = np.exp(-time_constants), []
    for target, share in zip(targets.tolist(), kept.tolist(), strict=True):
        starts.append(level)
        level = target + share * (level - target)
    mean_kept = -np.expm1(-time_constants - 1e-9) / (time_constants + 1e-9)
    return targets + mean_kept * (starts - targets), level
