"""A training curve as the forecaster would have been fed it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from msgspec.structs import replace

from models.degradation.tracker import CapacityStep, CleanEstimate, DegradationTracker
from models.forecast.fleet.history import BatteryHistory
from models.forecast.fleet.model import age_below
from models.forecast.fleet.moment import BatteryMoment
from models.forecast.fleet.use_record import StressLaw
from models.kernels.jit import Floats
from models.observation import ForecastInput
from models.training.cells import FadeCurve
from models.units import DAY_S

_LEAST_ESTIMATES = 5
_MOST_SMOOTHED = 4000
"""A longer record is averaged in blocks first, to bound the memory."""
_FINE_NOISE = 0.001
"""Levels with this much noise are smoothed over about one spacing, and noisier ones over more."""


@dataclass(frozen=True, eq=False)
class Record:
    """Without outliers, with regeneration apart, and with any lasting jump taken out."""

    curve: FadeCurve
    steps: Sequence[ForecastInput]
    levels: Floats
    regained: Floats

    @cached_property
    def cycles(self) -> Floats:
        return np.array([step.cycle for step in self.steps])

    @cached_property
    def days(self) -> Floats:
        """Of service; for a record without dates, its cycles."""
        ages = [step.age_days for step in self.steps]
        return self.ages if None in ages else np.array(ages)

    @property
    def ages(self) -> Floats:
        """In cycles."""
        return np.maximum(self.cycles + self.curve.battery.initial_cycles, 0.0)

    @property
    def eol_level(self) -> float:
        return self.curve.battery.eol_ah / self.curve.battery.rated_ah

    @cached_property
    def smoothed(self) -> tuple[Floats, Floats]:
        """Ages in cycles, and levels."""
        return _smooth(self.ages, self.levels + self.regained)

    @cached_property
    def smoothed_by_days(self) -> tuple[Floats, Floats]:
        return _smooth(self.days, self.levels + self.regained)

    def life_days(self, level: float) -> float | None:
        """None unless the record was seen to fall below the level."""
        days, levels = self.smoothed_by_days
        return age_below(days, levels, level) if levels[-1] < level else None

    def moments(self, stops: Sequence[int], stress: StressLaw) -> list[BatteryMoment]:
        """After each of these rising counts of estimates."""
        return _moments(self, tuple(stops), stress)

    def _replay(self, stops: Sequence[int], stress: StressLaw) -> Iterator[BatteryMoment]:
        history, taken = BatteryHistory(self.curve.battery, stress), 0
        regained_ah = (self.regained * self.curve.battery.rated_ah).tolist()
        for stop in stops:
            for step, regained in zip(self.steps[taken:stop], regained_ah[taken:stop], strict=True):
                assert step.observation is not None
                history.note_use(step)
                history.add(step.observation, regained)
            taken = stop
            yield history.moment()


@lru_cache(maxsize=2048)
def _moments(record: Record, stops: tuple[int, ...], stress: StressLaw) -> list[BatteryMoment]:
    """Cached, since folds share their cells."""
    return list(record._replay(stops, stress))


@lru_cache(maxsize=1024)
def record_of(curve: FadeCurve) -> Record | None:
    """None for a curve too short to have a shape. Cached, since folds share their cells."""
    tracker, offered = DegradationTracker(curve.battery, seed=0), {}
    kept: list[CleanEstimate] = []
    for step in curve.steps():
        assert step.observation is not None
        offered[step.cycle, step.time_s] = step
        tracker.note_use(step.cycle)
        for event in tracker.observe(step.observation).events:
            if isinstance(event, CleanEstimate):
                kept.append(event)
            elif isinstance(event, CapacityStep) and event.history_holds:
                kept = [_shifted(estimate, event.step_ah) for estimate in kept]
            else:
                kept = []
    if len(kept) < _LEAST_ESTIMATES:
        return None
    seen = [estimate.observation for estimate in kept]
    days = ((seen[-1].time_s or 0.0) - (seen[0].time_s or 0.0)) / DAY_S
    if max(seen[-1].cycle - max(seen[0].cycle, 0.0), days) < 1:
        return None
    steps = [replace(offered[each.cycle, each.time_s], observation=each) for each in seen]
    rated_ah = curve.battery.rated_ah
    regained = np.array([estimate.regained_ah for estimate in kept]) / rated_ah
    levels = np.array([each.capacity_ah for each in seen]) / rated_ah - regained
    return Record(curve, steps, levels, regained)


def _shifted(estimate: CleanEstimate, step_ah: float) -> CleanEstimate:
    seen = estimate.observation
    return estimate._replace(observation=replace(seen, capacity_ah=seen.capacity_ah + step_ah))


def _smooth(ages: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """A hundred ages and levels, each from a line fitted to the estimates around it."""
    starts = np.arange(0, ages.size, 1 + ages.size // _MOST_SMOOTHED)
    sizes = np.diff(starts, append=ages.size)
    ages, levels = np.add.reduceat(ages, starts) / sizes, np.add.reduceat(levels, starts) / sizes
    at = ages[0] + (ages[-1] - ages[0]) * np.linspace(0, 1, 100) ** 1.5
    kinks = np.diff(levels, 2)
    # Noise makes a record zigzag; a sparse one that merely bends needs no wide window.
    noise = np.sqrt(max(-np.median(kinks[1:] * kinks[:-1]), 0.0) / 1.4)
    spacings = max(0.4, (noise / _FINE_NOISE) ** 0.8)
    width = (ages[-1] - ages[0]) * max(1 / 150, spacings / ages.size) + 1e-9
    offsets = ages - at[:, None]
    widths = np.maximum(width, np.partition(np.abs(offsets), 1, axis=1)[:, 1:2] / 2)
    weights = np.exp(-0.5 * (offsets / widths) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (weights * offsets).sum(axis=1)
    offsets -= centre[:, None]
    slope = (weights * offsets) @ levels / ((weights * offsets**2).sum(axis=1) + 1e-9)
    return at, weights @ levels - slope * centre
