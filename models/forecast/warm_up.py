"""Compiles the kernels ahead of need, so that no battery waits for the compiler."""

import math
from collections.abc import Iterable
from typing import Any

from models.battery import describe_battery
from models.bundle import DEFAULT_MODEL, Model, load_model
from models.capacity.estimator import CapacityEstimator
from models.cycles.episode import Episode, Points
from models.forecast.predictor import RulPredictor
from models.forecast.registry import METHODS
from models.observation import ForecastInput, Observation

_CYCLES = 80
_REST_CYCLE = 60


def compile_all(methods: Iterable[str] = METHODS, model: Model | None = None) -> None:
    """Run each method on a made-up cell, which fills the cache and mends what is damaged in it."""
    model = model or load_model(DEFAULT_MODEL)
    _compile_capacity_filter(model)
    battery = describe_battery(1.0)
    for method in methods:
        predictor = RulPredictor(battery, model, method, seed=0)
        for cycle in range(1, _CYCLES + 1):
            regained_ah = 0.03 * math.exp((_REST_CYCLE - cycle) / 3) if cycle >= _REST_CYCLE else 0
            predictor.observe(Observation(float(cycle), 1.0 - 0.0015 * cycle + regained_ah))
            if cycle in (1, _REST_CYCLE, _CYCLES):
                predictor.prognosis()
        _compile_outlook(RulPredictor(battery, model, method, seed=0))


def _compile_outlook(predictor: RulPredictor) -> None:
    predictor.update(ForecastInput(0.0, 0.0, Observation(0.0, 1.0), age_days=0.0))
    if outlook := predictor.outlook():
        outlook.days_gained(temperature_change_c=-5.0)
        outlook.capacity_after(365.0)


def _compile_capacity_filter(model: Model) -> None:
    columns: dict[str, Any] = {name: [0] for name in Points.__struct_fields__}
    episode = Episode(time_s=0.0, ended="overflow", points=Points(**columns))
    CapacityEstimator(describe_battery(1.0, chemistry="lfp"), model).update(episode)
