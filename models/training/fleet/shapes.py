"""Turns a cell's record into a fade shape, and forecasts the part that the record lacks.

A battery that is still alive is a censored life. Dropping it would leave only the short lives, so
its shape is carried on by the cells that have faded further, and by the life network.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from models.degradation.tracker import CleanEstimate, DegradationTracker
from models.forecast.fleet.history import FadeHistory, FadeSummary
from models.forecast.fleet.life_network import LifeNetwork, age_of, from_reach
from models.forecast.fleet.model import LEVEL_UNIT, LOWEST_LEVEL, SHAPE_TIMES, Shape
from models.forecast.fleet.shape_filter import Library, ShapeFilter, Tolerance
from models.kernels.jit import Floats
from models.observation import Observation
from models.training.cells import FadeCurve

_LEAST_ESTIMATES = 5
_MOST_SMOOTHED = 4000
"""A longer record is averaged in blocks first, to bound the memory."""
_FINE_NOISE = 0.001
_DROPS = np.array([0.004, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.13, 0.17, 0.22, 0.3, 0.4])
_DONOR = Tolerance(log_life_sd=0.5, depth_sd=0.1, level_sd=0.02)
_MOST_DONORS = 100


@dataclass(frozen=True, eq=False)
class Record:
    """A curve as a method is fed it: without outliers, and with regeneration apart."""

    curve: FadeCurve
    cycles: Floats
    levels: Floats
    regained: Floats

    @property
    def ages(self) -> Floats:
        return np.maximum(self.cycles + self.curve.battery.initial_cycles, 0.0)

    @cached_property
    def smoothed(self) -> tuple[Floats, Floats]:
        """Ages and levels, each from a line fitted to the estimates around it."""
        starts = np.arange(0, self.cycles.size, 1 + self.cycles.size // _MOST_SMOOTHED)
        sizes = np.diff(starts, append=self.cycles.size)
        ages = np.add.reduceat(self.ages, starts) / sizes
        levels = np.add.reduceat(self.levels + self.regained, starts) / sizes
        at = ages[0] + (ages[-1] - ages[0]) * np.linspace(0, 1, 100) ** 1.5
        noise = np.median(np.abs(np.diff(levels, 2))) / 1.65
        # Rough estimates need a wider window to give as good a line.
        spacings = max(1.0, (noise / _FINE_NOISE) ** 0.8)
        width = (ages[-1] - ages[0]) * max(1 / 150, spacings / ages.size)
        offsets = ages - at[:, None]
        widths = np.maximum(width, np.partition(np.abs(offsets), 2, axis=1)[:, 2:3] / 2)
        weights = np.exp(-0.5 * (offsets / widths) ** 2)
        weights /= weights.sum(axis=1, keepdims=True)
        centre = (weights * offsets).sum(axis=1)
        offsets -= centre[:, None]
        slope = (weights * offsets) @ levels / ((weights * offsets**2).sum(axis=1) + 1e-9)
        return at, weights @ levels - slope * centre

    def outlines(self, ages: Floats) -> list[FadeSummary]:
        """As the forecaster had it at each of these ages."""
        history, taken, outlines = FadeHistory(), 0, []
        for stop in np.unique(np.searchsorted(self.ages, ages, side="right").clip(1)):
            rows = slice(taken, stop)
            history.add(self.cycles[rows], self.levels[rows], np.zeros(stop - taken))
            outlines.append(history.outline())
            taken = stop
        return outlines


@lru_cache(maxsize=512)
def record_of(curve: FadeCurve) -> Record | None:
    """None for a curve too short to have a shape. Cached, since folds share their cells."""
    tracker = DegradationTracker(curve.battery, seed=0)
    rows: list[tuple[float, float, float]] = []
    for cycle, capacity_ah in zip(curve.cycles.tolist(), curve.capacity_ah.tolist(), strict=True):
        tracker.note_use(cycle)
        for event in tracker.observe(Observation(cycle, capacity_ah)).events:
            if isinstance(event, CleanEstimate):
                estimate, regained = event.observation, event.regained_ah
                rows.append((estimate.cycle, estimate.capacity_ah - regained, regained))
            elif event.history_holds:
                rows = [(at, clear + event.step_ah, regained) for at, clear, regained in rows]
            else:
                rows = []
    if len(rows) < _LEAST_ESTIMATES or rows[-1][0] - max(rows[0][0], 0.0) < 1:
        return None
    cycles, clear_ah, regained_ah = np.array(rows).T.copy()
    rated_ah = curve.battery.rated_ah
    return Record(curve, cycles, clear_ah / rated_ah, regained_ah / rated_ah)


def complete_shapes(
    records: Sequence[Record], network: LifeNetwork, seed: int, donors: Sequence[Shape] = ()
) -> list[Shape]:
    """A shape for each record of one fleet. The most faded go first, and then teach the rest."""
    taught = list(donors)
    shapes: dict[Record, Shape] = {}
    for record in sorted(records, key=lambda record: record.smoothed[1][-1]):
        shapes[record] = _complete(record, network, taught[:_MOST_DONORS], seed)
        taught.append(shapes[record])
    return [shapes[record] for record in records]


def shape_from(cell: str, ages: Floats, levels: Floats, seen_cycles: float) -> Shape:
    units = np.rint(np.interp(SHAPE_TIMES * ages[-1], ages, levels) / LEVEL_UNIT)
    return Shape(cell, round(float(ages[-1]), 2), round(seen_cycles, 2), units.astype(int).tolist())


def _complete(record: Record, network: LifeNetwork, donors: Sequence[Shape], seed: int) -> Shape:
    battery, (ages, levels) = record.curve.battery, record.smoothed
    (outline,) = record.outlines(ages[-1:] + 1)
    age, seen_cycles = age_of(outline, battery.initial_cycles), float(ages[-1])
    whole_drop = max(levels[-1] - LOWEST_LEVEL, 0.02)
    drops = np.append(_DROPS[whole_drop > _DROPS], whole_drop)
    reach = np.array([network.reach(outline, battery, outline.levels[-1] - d)[1] for d in drops])

    floors = np.array([np.interp(donor.seen_cycles, *donor.curve()) for donor in donors])
    deeper = [
        donor for donor, floor in zip(donors, floors, strict=True) if floor < levels[-1] - 0.01
    ]
    if deeper:
        shapes = ShapeFilter(Library(deeper), _DONOR, seed)
        shapes.step(outline, battery.initial_cycles, moves=0)
        by_donors = np.array([shapes.reach(age, drop) for drop in drops])
        reach += len(deeper) / (len(deeper) + 1) * (by_donors - reach)
    later = seen_cycles + np.maximum.accumulate(from_reach(reach, age)) + drops * age / 20

    # What was lost before a late record is spread evenly, from the rating or its own first level.
    first = [max(levels[0], 1.0) if ages[0] > 0.1 * ages[-1] else levels[0]]
    return shape_from(
        record.curve.fingerprint,
        np.concatenate(([0.0], ages, later)),
        np.concatenate((first, levels, levels[-1] - drops)),
        seen_cycles,
    )
