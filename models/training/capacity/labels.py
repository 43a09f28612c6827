"""Reads a log as the monitor would, and keeps the cycles whose capacity it counted."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models.battery import Battery
from models.bundle import Model
from models.capacity.estimator import CapacityEstimator
from models.capacity.layout import Factor
from models.capacity.network_inputs import SHORTEST_WINDOW, full_factors
from models.capacity.trace import Trace
from models.cycles.episode import Episode
from models.cycles.reading import Reading
from models.cycles.tracker import Tracker
from models.training.cells import FadeCurve

_NO_MODEL = Model("none", {})


@dataclass(frozen=True, eq=False)
class LabelledCycle:
    """A discharge, the charge before it, and the capacity then."""

    capacity_ah: float
    discharge: Trace
    charge: Trace | None
    factors: dict[Factor, float] | None
    cell_ohm: float | None


@dataclass(frozen=True, eq=False)
class LogStudy:
    name: str
    battery: Battery
    cycles: list[LabelledCycle]
    curve: FadeCurve | None
    """None for a log with no full discharge under its usual conditions."""


def episodes_of(battery: Battery, blocks: Iterable[Sequence[Reading]]) -> Iterator[Episode]:
    tracker = Tracker(battery)
    for block in blocks:
        yield from (episode for _, episode in tracker.feed(block))
    yield from tracker.close()


def study_log(name: str, battery: Battery, blocks: Iterable[Sequence[Reading]]) -> LogStudy:
    """The labels are the log's own full discharges."""
    estimator = CapacityEstimator(battery, _NO_MODEL)
    cycles, trend = [], []
    for episode in episodes_of(battery, blocks):
        report, segment = estimator.update(episode), estimator.segment
        if not (report and report.measured_ah and report.observation):
            continue
        trend.append((report.observation.cycle, report.observation.capacity_ah))
        if segment and segment.discharge:
            leg, capacity_ah = segment.discharge, report.observation.capacity_ah
            factors = full_factors(leg, episode, battery)
            cycles.append(
                LabelledCycle(capacity_ah, leg, segment.charge, factors, estimator.cell_ohm)
            )
    curve = FadeCurve(name, battery, *np.array(trend).T.copy()) if trend else None
    return LogStudy(name, battery, cycles, curve)


def study_known_life(
    battery: Battery, blocks: Iterable[Sequence[Reading]], capacity_at: Callable[[float], float]
) -> LogStudy:
    """Label every discharge of a simulated battery, whose capacity is known at any time."""
    estimator = CapacityEstimator(battery, _NO_MODEL)
    cycles = []
    for episode in episodes_of(battery, blocks):
        estimator.update(episode)
        if (segment := estimator.segment) and segment.discharge:
            legs = segment.discharge, segment.charge
            if max(abs(leg.moved_ah) for leg in legs if leg) > SHORTEST_WINDOW * battery.rated_ah:
                capacity_ah = capacity_at(episode.time_s)
                cycles.append(LabelledCycle(capacity_ah, *legs, None, estimator.cell_ohm))
    return LogStudy("simulated", battery, cycles, None)
