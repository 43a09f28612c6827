"""Works out from collected messages what each told its gateway's forecast."""

from collections.abc import Iterable

from edge.pipeline.messages import FACTOR_KEYS, Entry, Health, Message
from models.conditions import OperatingConditions
from models.observation import ForecastInput, Observation


def entries_of(history: Iterable[Message]) -> list[Entry]:
    """Release 0.1.0 gave only the fused estimate, which serves until the first observation."""
    entries, has_observations = [], False
    for message in history:
        if isinstance(message, Health):
            has_observations |= message.observation_ah is not None
            entries.append(Entry(message, _input(message, has_observations)))
        else:
            entries.append(Entry(message))
    return entries


def forecast_inputs_of(history: Iterable[Message]) -> list[ForecastInput]:
    """What was measured under an earlier rating, before a module was added, is left out."""
    healths = [message for message in history if isinstance(message, Health)]
    rated = (health for health in healths if health.rated_ah == healths[-1].rated_ah)
    return [entry.forecast_input for entry in entries_of(rated) if entry.forecast_input]


def _input(health: Health, has_observations: bool) -> ForecastInput:
    capacity_ah, sd_ah = health.observation_ah, health.observation_sd_ah
    if not has_observations and health.capacity_source:
        capacity_ah, sd_ah = health.capacity_ah, health.capacity_sd_ah
    observation = None
    if capacity_ah is not None and capacity_ah > 0:
        factors = {key: value for key in FACTOR_KEYS if (value := getattr(health, key)) is not None}
        # Anyone who may publish can have sent it, and only a positive factor makes sense.
        scale = max(health.recalibration_factor or 0.0, 0.0) or 1.0
        observation = Observation(
            health.cycle, capacity_ah, sd_ah, health.time, factors, recalibrated=scale
        )
    conditions = OperatingConditions(health.temperature_c, health.mean_soc_pct, health.depth_pct)
    return ForecastInput(health.time, health.cycle, observation, conditions, health.age_days)
