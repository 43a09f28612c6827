"""Turns a fleet's records into the cells that its regression reads.

A battery that is still alive is a censored life. Dropping it would leave only the short lives, so
its fade is carried on by the general forecast, and by the cells that have faded further.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import cast

import numpy as np
from msgspec import Struct

from models.forecast.fleet.ensemble import general_estimate
from models.forecast.fleet.factors import FactorFeatures
from models.forecast.fleet.life_network import rul_of
from models.forecast.fleet.model import (
    LEVEL_UNIT,
    LOWEST_LEVEL,
    SHAPE_TIMES,
    FleetCell,
    Shape,
    age_below,
)
from models.forecast.fleet.panel import OpenedModel, OpinionPanel
from models.forecast.fleet.use_record import StressLaw
from models.kernels.jit import Floats
from models.training.fleet.held_out import TRAINING_FILTER
from models.training.fleet.records import Record

_DROPS = np.array([0.004, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.13, 0.17, 0.22, 0.3, 0.4])
"""The further losses at which a living battery's fade is forecast."""


class ShapeParameters(Struct, frozen=True):
    deeper: float = 0.01
    """A cell that has lost this much more, as a level, can show another what is to come."""
    most_donors: int = 30
    """Only so many cells, the most faded, are asked that."""
    all_summaries: int = 2400
    summaries_of_a_cell: tuple[int, int] = (6, 30)
    """The moments that are kept of a fleet, and of each cell. They set the model's size."""
    least_cycles: float = 5.0
    """The regression works in cycles, so it has no use for a battery that only stands."""


SHAPES = ShapeParameters()


def fleet_cells(
    records: Sequence[Record],
    general: OpenedModel,
    donors: Sequence[Shape],
    fleet_size: int,
    seed: int,
) -> list[FleetCell]:
    """The most faded records go first, and then teach the rest. `general` has no cells."""
    records = [record for record in records if np.ptp(record.ages) >= SHAPES.least_cycles]
    taught, shapes = [_Donor(shape) for shape in donors], {}
    for record in sorted(records, key=lambda each: each.smoothed[1][-1] - each.smoothed[1].max()):
        shapes[record] = _complete(record, general, taught[: SHAPES.most_donors], seed)
        taught.append(_Donor(shapes[record]))
    count = int(np.clip(SHAPES.all_summaries // max(fleet_size, 1), *SHAPES.summaries_of_a_cell))
    return [_fleet_cell(record, shapes[record], count, seed) for record in records]


def _shape_from(cell: str, ages: Floats, levels: Floats, seen_cycles: float) -> Shape:
    units = np.rint(np.interp(SHAPE_TIMES * ages[-1], ages, levels) / LEVEL_UNIT)
    return Shape(cell, round(float(ages[-1]), 2), round(seen_cycles, 2), units.astype(int).tolist())


class _Donor:
    def __init__(self, shape: Shape) -> None:
        self._ages, self._levels = shape.curve()
        self._peak = self._levels.max()
        self.seen_loss = self._peak - np.interp(shape.seen_cycles, self._ages, self._levels)

    def growths(self, loss: float, drops: Floats) -> Floats:
        """The logarithm of its age at each further drop, over its age when it had lost `loss`."""
        levels = self._peak - loss - np.append(0.0, drops)
        ages = np.log1p([age_below(self._ages, self._levels, level) for level in levels])
        growths: Floats = ages[1:] - ages[0]
        return growths


def _complete(record: Record, general: OpenedModel, donors: Sequence[_Donor], seed: int) -> Shape:
    ages, levels = record.smoothed
    seen_cycles, loss = float(ages[-1]), float(levels.max() - levels[-1])
    drops, cycles_left = _general_fade(record, general, seed)
    growths = np.log1p(cycles_left / (seen_cycles + 1))
    shown = [
        donor.growths(loss, drops) for donor in donors if donor.seen_loss > loss + SHAPES.deeper
    ]
    if shown:
        growths += len(shown) / (len(shown) + 1) * (np.median(shown, axis=0) - growths)
    later = seen_cycles + (seen_cycles + 1) * (
        np.expm1(np.maximum.accumulate(growths)) + drops / 20
    )

    # What was lost before a late record is spread evenly, from the rating or its own first level.
    first = [max(levels[0], 1.0) if ages[0] > 0.1 * ages[-1] else levels[0]]
    return _shape_from(
        record.curve.fingerprint,
        np.concatenate(([0.0], ages, later)),
        np.concatenate((first, levels, levels[-1] - drops)),
        seen_cycles,
    )


@lru_cache(maxsize=1024)
def _general_fade(record: Record, general: OpenedModel, seed: int) -> tuple[Floats, Floats]:
    """Drops below the record's last level, and the cycles that each is forecast to take."""
    whole_drop = max(record.smoothed[1][-1] - LOWEST_LEVEL, 0.02)
    drops = np.append(_DROPS[whole_drop > _DROPS], whole_drop)
    panel = OpinionPanel(record.curve.battery, general, seed, TRAINING_FILTER)
    (moment,) = record.moments([len(record.steps)], panel.stress)
    assert moment.summary is not None
    panel.step(moment)
    opinions = (panel.ask(moment, moment.summary.levels[-1] - drop)[0] for drop in drops)
    ratios = (general_estimate(each, general.fleet.weights).centre for each in opinions)
    days = np.array([rul_of(ratio, moment.age_days) for ratio in ratios])
    return drops, np.minimum(days * moment.use.year.cycles, 1e7)


def _summary_stops(record: Record, count: int, seed: int) -> list[int]:
    """`count` moments up to the end of life, and a few earlier and later, as counts of rows."""
    offset = np.random.default_rng([seed, int(record.curve.fingerprint, 16)]).random()
    seen_cycles = record.smoothed[0][-1]
    life = max(age_below(*record.smoothed, record.eol_level), 1.0)
    young = life * 0.03 * 0.3 ** (np.arange(count // 10 + 1) + offset)
    within = life * (np.arange(count) + offset) / count
    step = max((seen_cycles - life) * 2, life) / count
    ages = np.concatenate((young, within, np.arange(life + step * offset, seen_cycles, step)))
    stops: list[int] = np.unique(np.searchsorted(record.ages, ages, side="right").clip(1)).tolist()
    return stops


def _fleet_cell(record: Record, shape: Shape, count: int, seed: int) -> FleetCell:
    moments = record.moments(_summary_stops(record, count, seed), StressLaw())
    known = [(moment.summary, moment.factors) for moment in moments if moment.summary]
    names = sorted({name for _, factors in known for name in factors})
    return FleetCell(
        shape,
        [summary.as_row().round(6).tolist() for summary, _ in known],
        {name: [_rounded(factors.get(name)) for _, factors in known] for name in names},
    )


def _rounded(features: FactorFeatures | None) -> FactorFeatures | None:
    """To five digits, which halves a model's size."""
    return features and cast(FactorFeatures, tuple(float(f"{each:.5g}") for each in features))
