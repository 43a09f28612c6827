"""A cell simple enough to know every answer for: a voltage curve and a resistor."""

import numpy as np

from firmware_bridge.sample import Sample
from models.battery import describe_battery
from models.bundle import load_model
from models.capacity.estimator import CapacityEstimator
from models.training.capacity.labels import episodes_of

NMC = describe_battery(10.0, chemistry="nmc")
LFP = describe_battery(10.0, chemistry="lfp")
OHM = 0.005
CURVES = {
    "nmc": {-0.01: 2.4, 0: 2.75, 0.03: 3.25, 0.1: 3.48, 0.3: 3.6, 0.55: 3.7, 0.8: 3.95, 1: 4.19},
    "lfp": {-0.01: 2.2, 0: 2.55, 0.03: 3.0, 0.08: 3.18, 0.3: 3.265, 0.6: 3.29, 0.7: 3.315}
    | {0.98: 3.325, 1: 3.5},
}


class Bench:
    """Starts full and rested. Each method adds samples, and returns the bench."""

    def __init__(self, battery=NMC, capacity_ah=10.0, step_s=10.0, soc=1.0):
        self.battery, self.capacity_ah, self.step_s, self.soc = battery, capacity_ah, step_s, soc
        self.time_s, self.temperature_c = 0.0, 25.0
        self.offset_a, self.charge_gain, self.error_v = 0.0, 1.0, 0.0
        self.samples = []
        self.curve = np.array(list(CURVES[battery.chemistry].items())).T
        self._step(0.0, 0.0)

    def rest(self, seconds=600):
        for _ in range(max(round(seconds / self.step_s), 1)):
            self._step(0.0, self.step_s)
        return self

    def discharge(self, to_soc=-0.002, amps=10.0):
        return self._move(to_soc, -amps)

    def charge(self, to_soc=1.0, amps=5.0):
        return self._move(to_soc, amps).rest()

    def cycle(self, times=1, amps=10.0):
        for _ in range(times):
            self.discharge(amps=amps).rest().charge()
        return self

    def pulse(self, amps, seconds, volts=None):
        for _ in range(round(seconds / self.step_s)):
            self._step(amps, self.step_s, volts)
        return self

    def unseen(self, seconds, soc=None):
        self.time_s += seconds
        self.soc = self.soc if soc is None else soc
        return self

    def episodes(self):
        return list(episodes_of(self.battery, [self.samples]))

    def reports(self, model=None):
        estimator = CapacityEstimator(self.battery, model or load_model("generic"))
        return [report for report in map(estimator.update, self.episodes()) if report]

    def _move(self, to_soc, amps):
        """Like a cycler, it also logs the instants at which the current starts and stops."""
        left_s = (to_soc - self.soc) * self.capacity_ah * 3600 / amps
        self._step(amps, 0.001)
        while left_s > 1e-6:
            self._step(amps, min(self.step_s, left_s))
            left_s -= self.step_s
        self._step(0.0, 0.001)
        return self

    def _step(self, amps, seconds, volts=None):
        self.time_s += seconds
        self.soc += amps * seconds / 3600 / self.capacity_ah
        volts = volts or float(np.interp(self.soc, *self.curve)) + OHM * amps + self.error_v
        read_a = amps * (self.charge_gain if amps > 0 else 1) + self.offset_a
        self.samples.append(
            Sample(self.time_s, volts * self.battery.cells, read_a, self.temperature_c)
        )
