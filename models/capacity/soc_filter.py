"""One Gaussian account of the state of charge, the capacity, the sensor's errors and the cell."""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.battery import Battery
from models.capacity import states
from models.capacity.kalman import kalman_update
from models.capacity.kernels import UNKNOWN_SOC, UNKNOWN_SOC_SD, Curve, Steps, run_filter
from models.capacity.measurement import CapacityMeasurement
from models.capacity.ocv import SLOW_SHARE, TYPICAL_DROP_V, OcvTable
from models.capacity.parameters import SocFilterParameters
from models.capacity.trace import Vector

RATES = [states.TOP, states.BOTTOM]
SENSOR = [states.OFFSET, states.DEAD_BAND, states.IMBALANCE, states.GAP_USE]
CAPACITY = [*RATES, states.CURVE_BIAS, states.READING_BIAS]
_RESISTANCES = [states.RESISTANCE, states.POLARISATION]


def prior_mean(battery: Battery, parameters: SocFilterParameters) -> Vector:
    mean, ohm = np.zeros(states.SIZE), TYPICAL_DROP_V / battery.rated_ah
    mean[states.SOC] = UNKNOWN_SOC
    mean[RATES] = 1 / (parameters.capacity_share * battery.rated_ah)
    mean[states.GAP_USE] = 0.5
    mean[_RESISTANCES] = ohm, SLOW_SHARE * ohm
    mean[states.HYSTERESIS] = battery.profile.hysteresis_v
    mean[states.DIFFUSION] = parameters.diffusion_h
    return mean


def prior_sd(battery: Battery, parameters: SocFilterParameters, ocv: OcvTable) -> Vector:
    """Each state's own sd. The capacity's, which both rates share, is not in it."""
    p, mean = parameters, prior_mean(battery, parameters)
    sd = p.cell_sd * mean
    sd[states.SOC] = UNKNOWN_SOC_SD
    sd[RATES] = 0.0
    sd[states.HYSTERESIS] = p.hysteresis_sd * mean[states.HYSTERESIS]
    sd[states.DIFFUSION] = p.diffusion_sd * mean[states.DIFFUSION]
    sd[states.METER] = ocv.sd_v
    sd[states.CURVE_BIAS] = p.curve_bias_per_v * ocv.sd_v
    sd[[states.OFFSET, states.DEAD_BAND]] = p.offset_c_rate * battery.rated_ah
    sd[states.IMBALANCE] = p.imbalance_sd
    sd[states.GAP_USE] = 0.5
    sd[states.OCV_PER_K] = p.ocv_sd_v_per_k
    sd[[states.VOLTAGE_ERROR, states.SOC_ERROR, states.READING_BIAS]] = 1.0
    return sd


@dataclass(eq=False)
class SocFilter:
    mean: Vector
    covariance: Vector
    step_soc: float
    """Where the top of the OCV curve meets its bottom."""
    full_soc: float = 1.0
    """Above 1 for a battery that is usually charged past the nominal top of its curve."""
    lost: float = 0.0
    """The probability that the count has lost the state of charge."""
    log_likelihood: float = 0.0

    @classmethod
    def prior(cls, battery: Battery, parameters: SocFilterParameters, ocv: OcvTable) -> "SocFilter":
        covariance = np.diag(prior_sd(battery, parameters, ocv) ** 2)
        prior = cls(prior_mean(battery, parameters), covariance, ocv.step_soc)
        if not battery.profile.has_plateau:
            prior.widen(parameters.capacity_sd)
            return prior
        prior.widen(parameters.plateau_capacity_sd)
        by_age = np.array([parameters.lost_lithium_sd / prior.top_share, 0.0])
        by_make = parameters.step_sd / np.array([prior.top_share, -prior.step_soc])
        for shares in (by_age, by_make):
            direction = shares * prior.mean[RATES]
            covariance[np.ix_(RATES, RATES)] += np.outer(direction, direction)
        return prior

    def copy(self) -> "SocFilter":
        return replace(self, mean=self.mean.copy(), covariance=self.covariance.copy())

    def sd(self, state: int) -> float:
        return math.sqrt(max(self.covariance[state, state], 0.0))

    @property
    def top_share(self) -> float:
        return self.full_soc - self.step_soc

    @property
    def capacity_ah(self) -> float:
        return self.charge_below_full_ah(0.0)

    @property
    def capacity_sd(self) -> float:
        """Relative."""
        return self.span_sd(0.0)

    @property
    def jump_sd(self) -> float:
        return self.sd(states.JUMP) / self.jump

    @property
    def jump(self) -> float:
        """The capacity when this probe was split off, over the capacity now."""
        return max(1 + float(self.mean[states.JUMP]), 0.1)

    def span_sd(self, soc: float) -> float:
        """Of `charge_below_full_ah`, relative."""
        row = self._span_row(soc)
        return math.sqrt(max(row @ self.covariance @ row, 0.0))

    def charge_below_full_ah(self, soc: float) -> float:
        return float(self._spans_ah(soc).sum() * math.exp(self.mean[states.CURVE_BIAS]))

    def run(self, steps: Steps, curve: Curve) -> Vector:
        """Gives the state of charge and its sd after each step: shape (steps, 2)."""
        path = np.empty((len(steps.counted_ah), 2))
        self.lost, score = run_filter(self.mean, self.covariance, self.lost, steps, curve, path)
        self.log_likelihood += score
        return path

    def measure_capacity(self, reading: CapacityMeasurement) -> None:
        row, capacity_ah, bias_sd = self._span_row(0.0), reading.capacity_ah, reading.bias_sd
        row[states.READING_BIAS] = bias_sd
        # In inverse capacity, in which the state is linear.
        innovation = 1 - self.capacity_ah / capacity_ah - bias_sd * self.mean[states.READING_BIAS]
        kalman_update(self.mean, self.covariance, row, innovation, reading.noise_sd**2)

    def measure(self, state: int, value: float, sd: float) -> None:
        row = np.zeros(states.SIZE)
        row[state] = 1.0
        kalman_update(self.mean, self.covariance, row, value - self.mean[state], sd**2)

    def set_capacity(self, capacity_ah: float, sd: float) -> None:
        """Replace what was known of the capacity, and keep the curve's proportions."""
        ratio = self.capacity_ah / capacity_ah
        if abs(math.log(ratio)) > 0.1 or self.capacity_sd > 0.1:
            factor = np.ones(states.SIZE)
            factor[RATES] = ratio
            self.mean *= factor
            self.covariance *= np.outer(factor, factor)
            self.widen(0.05)
        self.mean[states.CURVE_BIAS] += math.log(capacity_ah / self.capacity_ah)
        self.covariance[states.CURVE_BIAS, states.CURVE_BIAS] += 1.0
        kalman_update(self.mean, self.covariance, self._span_row(0.0), 0.0, sd**2)

    def widen(self, sd: float, *, as_jump: bool = False) -> None:
        """Allow for a change in the whole battery's size. `as_jump` tracks it in `states.JUMP`."""
        direction = np.zeros(states.SIZE)
        direction[RATES] = self.mean[RATES]
        if as_jump:
            direction[states.JUMP] = self.jump
            # Cells added in parallel lower the resistance, but a lost cell need not raise it.
            self.covariance[_RESISTANCES, _RESISTANCES] += (sd * self.mean[_RESISTANCES] / 2) ** 2
        self.covariance += sd**2 * np.outer(direction, direction)

    def adopt(self, other: "SocFilter", which: list[int]) -> None:
        """Take these states from `other`, as independent of the rest."""
        self.covariance[which, :] = self.covariance[:, which] = 0.0
        self.covariance[np.ix_(which, which)] = other.covariance[np.ix_(which, which)]
        self.mean[which] = other.mean[which]

    def clear_jump(self) -> None:
        self.mean[states.JUMP] = self.covariance[states.JUMP] = self.covariance[:, states.JUMP] = (
            0.0
        )

    def _spans_ah(self, soc: float) -> Vector:
        """From full to the step, and from there down to `soc`."""
        return np.array([self.top_share, self.step_soc - soc]) / self.mean[RATES]

    def _span_row(self, soc: float) -> Vector:
        """The gradient of the logarithm of `charge_below_full_ah`."""
        row, spans_ah = np.zeros(states.SIZE), self._spans_ah(soc)
        row[RATES] = -spans_ah / self.mean[RATES] / spans_ah.sum()
        row[states.CURVE_BIAS] = 1.0
        return row
