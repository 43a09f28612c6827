"""Works out from collected messages what each told its gateway's forecast."""

from collections.abc import Iterable

from edge.pipeline.messages import FACTOR_KEYS, Health, Message
from edge.pipeline.monitor import Entry
from models.conditions import OperatingConditions
from models.observation import ForecastInput, Observation


def entries_of(history: Iterable[Message]) -> list[Entry]:
    return [Entry(each, _input(each) if isinstance(each, Health) else None) for each in history]


def _input(health: Health) -> ForecastInput:
    conditions = OperatingConditions(health.temperature_c, health.mean_soc_pct, health.depth_pct)
    return ForecastInput(
        health.time, health.cycle, _observation(health), conditions, health.age_days
    )


def _observation(health: Health) -> Observation | None:
    capacity_ah, sd_ah = health.observation_ah, health.observation_sd_ah
    # Release 0.1.0, which stated no chemistry, gave only the fused estimate.
    if capacity_ah is None and health.chemistry is None and health.capacity_source:
        capacity_ah, sd_ah = health.capacity_ah, health.capacity_sd_ah
    if capacity_ah is None or capacity_ah <= 0:
        return None
    factors = {key: value for key in FACTOR_KEYS if (value := getattr(health, key)) is not None}
    return Observation(health.cycle, capacity_ah, sd_ah, health.time, factors)
