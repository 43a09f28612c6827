"""Forecasts of cells that a model has not seen, with each opinion kept apart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from models.forecast.fleet.ensemble import Estimate, Opinions
from models.forecast.fleet.life_network import log_rul_ratio, rul_of
from models.forecast.fleet.panel import OpenedModel, OpinionPanel
from models.forecast.fleet.particle_filter import FilterParameters
from models.forecast.scores import EARLY_STAGES, STAGES, Scores, score
from models.training.fleet.records import Record

TRAINING_FILTER = FilterParameters(particles=512, most_moves=12)
"""Lighter than a gateway's, since thousands of moments are forecast."""

_LEAST_LIFE = 10.0
_LEAST_FADE = 0.03
"""A shorter life, in days, or a smaller fall to its end is too coarse to score."""


class HeldOutForecast(NamedTuple):
    """Days are of service; for a record without dates they are cycles."""

    record: Record
    stage_pct: int
    life_days: float
    day: float
    """Of the last estimate by that stage of life."""
    age_days: float
    opinions: Opinions
    by_capacity: Opinions
    """As if the cell had no health factors."""

    @property
    def truth(self) -> float:
        return log_rul_ratio(self.life_days - self.day, self.age_days)

    def scores(self, estimate: Estimate) -> Scores:
        ratios = (estimate.centre + each for each in (-estimate.below, 0.0, estimate.above))
        return score(self.life_days, self.day, *(rul_of(each, self.age_days) for each in ratios))


def scorable_life(record: Record, eol_level: float) -> float | None:
    """Only a life that was seen to end, after some real fade, can be scored."""
    life = record.life_days(eol_level)
    has_faded = record.smoothed_by_days[1].max() >= eol_level + _LEAST_FADE
    return life if life and has_faded and life >= _LEAST_LIFE else None


def forecast_held_out(
    model: OpenedModel, record: Record, eol_level: float, seed: int
) -> Iterator[HeldOutForecast]:
    life = scorable_life(record, eol_level)
    if life is None:
        return
    panel = OpinionPanel(record.curve.battery, model, seed, TRAINING_FILTER)
    stages = np.array((*EARLY_STAGES, *STAGES))
    stops = np.searchsorted(record.days, life * stages / 100, side="right")
    stages, stops = stages[stops > 0].tolist(), stops[stops > 0].tolist()
    for stage, stop, moment in zip(stages, stops, record.moments(stops, panel.stress), strict=True):
        panel.step(moment)
        opinions, _ = panel.ask(moment, eol_level)
        by_capacity = opinions
        if opinions.uses_factors:
            by_capacity, _ = panel.ask(moment._replace(factors={}), eol_level)
        day = float(record.days[stop - 1])
        yield HeldOutForecast(record, stage, life, day, moment.age_days, opinions, by_capacity)
