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
from models.capacity.parameters import FILTER
from models.capacity.trace import Vector

RATES = [states.TOP, states.BOTTOM]
CAPACITY = [*RATES, states.CURVE_BIAS, states.NETWORK_BIAS]
SENSOR = [states.OFFSET, states.DEAD_BAND, states.IMBALANCE, states.GAP_USE]
_RESISTANCES = [states.RESISTANCE, states.POLARISATION]
_CELL = [states.HYSTERESIS, states.DIFFUSION]


def prior_mean(battery: Battery) -> Vector:
    mean, ohm = np.zeros(states.SIZE), TYPICAL_DROP_V / battery.rated_ah
    mean[states.SOC] = UNKNOWN_SOC
    mean[RATES] = 1 / (FILTER.capacity_share * battery.rated_ah)
    mean[states.GAP_USE] = 0.5
    mean[_RESISTANCES] = ohm, SLOW_SHARE * ohm
    mean[_CELL] = battery.profile.hysteresis_v, FILTER.diffusion_h
    mean[states.CURVE_BIAS] = -FILTER.reserve * (not battery.profile.has_plateau)
    return mean


def prior_sd(battery: Battery, ocv: OcvTable) -> Vector:
    """Each state's own sd. The two rates' are not in it, since they go together."""
    mean, sd = prior_mean(battery), np.zeros(states.SIZE)
    sd[states.SOC] = UNKNOWN_SOC_SD
    sd[[states.OFFSET, states.DEAD_BAND]] = FILTER.offset_c_rate * battery.rated_ah
    sd[states.IMBALANCE] = FILTER.imbalance_sd
    sd[states.GAP_USE] = 0.5
    sd[_RESISTANCES] = mean[_RESISTANCES] * (2.0, 0.6)  # A worn cell has several times a new one's.
    sd[_CELL] = FILTER.cell_sd * mean[_CELL]
    sd[states.OCV_PER_K] = FILTER.ocv_sd_v_per_k
    sd[states.METER] = ocv.sd_v
    sd[[states.VOLTAGE_ERROR, states.SOC_ERROR, states.NETWORK_BIAS]] = 1.0
    sd[states.CURVE_BIAS] = FILTER.curve_bias_sd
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
    def prior(cls, battery: Battery, ocv: OcvTable) -> "SocFilter":
        prior = cls(prior_mean(battery), np.diag(prior_sd(battery, ocv) ** 2), ocv.step_soc)
        if not battery.profile.has_plateau:
            prior.widen(FILTER.capacity_sd)
            return prior
        prior.widen(FILTER.plateau_capacity_sd)
        by_age = np.array([FILTER.lost_lithium_sd / prior.top_share, 0.0])
        by_make = FILTER.step_sd / np.array([prior.top_share, -prior.step_soc])
        directions = np.array([by_age, by_make]) * prior.mean[RATES]
        prior.covariance[np.ix_(RATES, RATES)] += directions.T @ directions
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
        return self.span_ah(0.0)

    @property
    def capacity_sd(self) -> float:
        """Relative."""
        return self.span_sd(0.0)

    @property
    def jump(self) -> float:
        """The capacity when this probe was split off, over the capacity now."""
        return max(1 + float(self.mean[states.JUMP]), 0.1)

    @property
    def jump_sd(self) -> float:
        return self.sd(states.JUMP) / self.jump

    def span_ah(self, soc: float) -> float:
        """The charge from full down to `soc`, which lies at the step or below it."""
        return sum(self._halves_ah(soc)) * math.exp(self.mean[states.CURVE_BIAS])

    def span_sd(self, soc: float) -> float:
        """Relative."""
        row = self._span_row(soc)
        return math.sqrt(max(float(row @ self.covariance @ row), 0.0))

    def run(self, steps: Steps, curve: Curve) -> Vector:
        """Gives the state of charge and its sd after each step: shape (steps, 2)."""
        path = np.empty((len(steps.counted_ah), 2))
        self.lost, score = run_filter(self.mean, self.covariance, self.lost, steps, curve, path)
        self.log_likelihood += score
        return path

    def measure(self, state: int, value: float, sd: float) -> None:
        row = np.zeros(states.SIZE)
        row[state] = 1.0
        kalman_update(self.mean, self.covariance, row, value - self.mean[state], sd**2)

    def measure_capacity(self, reading: CapacityMeasurement) -> None:
        row = self._span_row(0.0)
        row[states.NETWORK_BIAS] = reading.model_sd
        # In inverse capacity, in which the state is linear.
        innovation = 1 - self.capacity_ah / reading.capacity_ah
        innovation -= reading.model_sd * self.mean[states.NETWORK_BIAS]
        variance = reading.sd**2 - reading.model_sd**2
        kalman_update(self.mean, self.covariance, row, innovation, variance)

    def set_capacity(self, capacity_ah: float, sd: float) -> None:
        """Replace what was known of the capacity.

        A small disagreement with the voltages is put down to the OCV curve. Were it put on the
        rates, the voltages would pull them back and bend the sensor's errors to do so.
        """
        ratio = self.capacity_ah / capacity_ah
        if max(abs(math.log(ratio)), self.capacity_sd) > 3 * FILTER.curve_bias_sd:
            factor = np.ones(states.SIZE)
            factor[RATES] = ratio
            self.mean *= factor
            self.covariance *= np.outer(factor, factor)
            self.widen(FILTER.curve_bias_sd)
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

    def age(self, steps: Steps) -> None:
        """The fade that `run` allows for, with no readings."""
        whole, top = steps.fade_variance.sum(axis=0)
        self.widen(math.sqrt(whole))
        self.covariance[states.TOP, states.TOP] += top * self.mean[states.TOP] ** 2

    def clear_jump(self) -> None:
        self.mean[states.JUMP] = 0.0
        self.covariance[states.JUMP, :] = self.covariance[:, states.JUMP] = 0.0

    def adopt(self, other: "SocFilter", which: list[int]) -> None:
        """Take these states from `other`, as independent of the rest."""
        self.covariance[which, :] = self.covariance[:, which] = 0.0
        self.covariance[np.ix_(which, which)] = other.covariance[np.ix_(which, which)]
        self.mean[which] = other.mean[which]

    def _halves_ah(self, soc: float) -> tuple[float, float]:
        """From full to the step, and from there down to `soc`."""
        top, bottom = float(self.mean[states.TOP]), float(self.mean[states.BOTTOM])
        return self.top_share / top, (self.step_soc - soc) / bottom

    def _span_row(self, soc: float) -> Vector:
        """The gradient of the logarithm of `span_ah`."""
        row, (top_ah, bottom_ah) = np.zeros(states.SIZE), self._halves_ah(soc)
        row[states.TOP] = -top_ah / (top_ah + bottom_ah) / self.mean[states.TOP]
        row[states.BOTTOM] = -bottom_ah / (top_ah + bottom_ah) / self.mean[states.BOTTOM]
        row[states.CURVE_BIAS] = 1.0
        return row
