"""Measured and simulated batteries, cut up and scored as the capacity figures need."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain
from statistics import median

import numpy as np

from edge.pipeline.analysis import Analyst
from edge.pipeline.messages import Alarm, Health, Origin
from edge.pipeline.monitor import Monitor
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.logs.reader import read_log
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from models.battery import describe_battery
from models.bundle import Model, load_model
from models.capacity.estimator import CapacityEstimator
from models.evaluation.papers.results import rmse
from models.training.capacity.labels import episodes_of, study_log
from models.training.capacity.trainer import train_capacity
from tests.support import shared_folder

NASA = describe_battery(2.0, eol_ah=1.4, chemistry="lco")
CALCE = describe_battery(1.1, chemistry="lco")
SHORT_CHARGE_AH = 0.04
LOADED_C_RATE = 0.1


def read(name):
    return list(chain.from_iterable(read_log(shared_folder() / "data" / f"{name}.csv.gz")))


def read_truth(name):
    path = shared_folder() / "data" / f"{name}.truth.csv"
    return np.genfromtxt(path, delimiter=",", names=True)


class Cell:
    """A NASA or CALCE cell, or its first cycles."""

    def __init__(self, name, cycles=None):
        self.name = name
        self.battery = NASA if name.startswith("B") else CALCE
        self._file = f"telemetry/{'nasa' if self.battery is NASA else 'calce'}/{name}"
        self.truth = read_truth(self._file)[:cycles]

    def samples(self):
        samples, end_s = [], self.truth["end_s"][-1] + 1
        for block in read_log(shared_folder() / "data" / f"{self._file}.csv.gz"):
            samples += [sample for sample in block if sample.time_s <= end_s]
            if block[-1].time_s > end_s:
                break
        return samples

    @cached_property
    def study(self):
        return study_log(self.name, self.battery, [self.samples()])

    @cached_property
    def scored(self):
        """Which cycles' truth is a capacity: not aborted, and for CALCE not short of charge."""
        truth_ah = self.truth["capacity_ah"]
        if self.battery is NASA:
            return truth_ah > 0.5 * self.battery.rated_ah
        near_ah = np.array([median(truth_ah[max(n - 3, 0) : n + 4]) for n in range(len(truth_ah))])
        healthy = np.minimum.accumulate(near_ah) >= 0.62 * self.battery.rated_ah
        return healthy & (near_ah - truth_ah < SHORT_CHARGE_AH)

    def rows_at(self, times_s):
        """The row of the discharge that had last begun at each time."""
        return np.searchsorted(self.truth["start_s"], np.add(times_s, 1)) - 1

    def cut(self, begin, end, *, charges=False):
        """A stretch of each discharge, or of the charge before it, in shares of rated capacity."""
        samples = self.samples()
        time_s, amps = np.array([(each.time_s, each.current_a) for each in samples]).T
        starts, ends = (
            np.searchsorted(time_s, self.truth[key] - 1) for key in ("start_s", "end_s")
        )
        spans = (
            zip([0, *ends[:-1]], starts, strict=True) if charges else zip(starts, ends, strict=True)
        )
        rate = amps / self.battery.rated_ah * (1 if charges else -1)
        kept = []
        for start, stop in spans:
            loaded = start + np.flatnonzero(rate[start:stop] > LOADED_C_RATE)
            spans_h = np.minimum(np.diff(time_s[loaded], prepend=time_s[loaded[:1]]), 60) / 3600
            moved = np.cumsum(rate[loaded] * spans_h)
            kept.append([samples[n] for n in loaded[(moved >= begin) & (moved <= end)]])
        return kept


cell = cache(Cell)


def trained_on(*cells, seed=0):
    return Model("trained", train_capacity([each.study for each in cells], None, seed))


def estimate(battery, model, samples):
    """Each capacity report, with its time."""
    estimator = CapacityEstimator(battery, model)
    reports = ((each.time_s, estimator.update(each)) for each in episodes_of(battery, [samples]))
    return [(time_s, report) for time_s, report in reports if report]


def monitor(battery, blocks):
    """The health messages, and the alarms that start, with the shipped model."""
    origin = Origin(gateway="test", battery="test")
    running = Monitor(MonitorSettings(battery=battery), origin, Analyst().analyse)
    entries = [*chain.from_iterable(map(running.feed, blocks)), *running.finish()]
    messages = [entry.message for entry in entries]
    starts = [each for each in messages if isinstance(each, Alarm) and each.active]
    return [each for each in messages if isinstance(each, Health)], starts


def run_life(name, seed=0, **changes):
    """A simulated life's timed capacity reports, and the life."""
    battery, life = virtual(name, seed, **changes)
    return estimate(battery, load_model("generic"), list(chain.from_iterable(life.blocks()))), life


def battery_of(scenario):
    return describe_battery(scenario.rated_ah, chemistry=scenario.chemistry, cells=scenario.cells)


def virtual(name, seed=0, **changes):
    scenario = replace(SCENARIOS[name], **changes)
    return battery_of(scenario), VirtualBattery(scenario, seed)


@dataclass(frozen=True)
class Score:
    """New estimates against the truth."""

    capacity_ah: np.ndarray
    sd_ah: np.ndarray
    true_ah: np.ndarray

    @classmethod
    def of(cls, reports, true_ah):
        pairs = zip(reports, true_ah, strict=True)
        rows = [(r.capacity_ah, r.capacity_sd_ah, ah) for r, ah in pairs if r.capacity_source]
        return cls(*np.array(rows).reshape(-1, 3).T)

    @classmethod
    def on_cell(cls, cell, timed_reports):
        times_s, reports = zip(*timed_reports, strict=True)
        rows = cell.rows_at(times_s)
        kept = [report for report, row in zip(reports, rows, strict=True) if cell.scored[row]]
        return cls.of(kept, cell.truth["capacity_ah"][rows[cell.scored[rows]]])

    def __len__(self):
        return len(self.true_ah)

    @property
    def rmse_ah(self):
        return rmse(self.capacity_ah - self.true_ah)

    @property
    def worst(self):
        return float(np.abs(self.capacity_ah / self.true_ah - 1).max())

    @property
    def coverage(self):
        return float(np.mean(np.abs(self.capacity_ah - self.true_ah) <= 2 * self.sd_ah))

    @property
    def median_sd(self):
        return float(np.median(self.sd_ah / self.capacity_ah))

    def __str__(self):
        if not len(self):
            return "no estimates"
        return (
            f"{len(self)} estimates, RMSE {rmse(self.capacity_ah / self.true_ah - 1):.1%} of the "
            f"truth, worst {self.worst:.1%}, within two sd {self.coverage:.0%}, "
            f"median sd {self.median_sd:.1%}"
        )
