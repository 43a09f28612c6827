"""Tries a new model, and gives a battery's newest `health` again with that model's forecast."""

from msgspec.structs import replace

from edge.pipeline.age import restated_as_of
from edge.pipeline.forecast_stage import forecast_after
from edge.pipeline.health import with_forecast
from edge.pipeline.jobs import Restatement, Result
from edge.pipeline.settings import MonitorSettings
from models.bundle import Model, load_model
from models.capacity.estimator import CapacityEstimator
from models.errors import ModelError
from models.observation import ForecastInput, Observation
from models.units import DAY_S

_EVIDENCE_KEYS = (
    "capacity_source",
    "observation_ah",
    "observation_sd_ah",
    "recalibration_factor",
    "measured_ah",
    "narx_capacity_ah",
)


def restate(job: Restatement) -> Result:
    """Raises if the model fails. It saves nothing: the next episode rebuilds the forecast too."""
    latest = job.latest
    settings = job.settings.as_of(latest.time if latest else None)
    model = load_model(settings.model)
    CapacityEstimator(settings.battery, model)
    _check_on_a_made_up_battery(settings, model)
    if not job.history or latest is None or latest.reason_code == "sensor_fault":
        return Result(state=None)

    history = restated_as_of(job.history, settings, latest.time or 0.0)
    # It repeats the estimate, so nothing in it may read as new evidence.
    repeated = replace(latest, model=model.name, **dict.fromkeys(_EVIDENCE_KEYS))
    health = with_forecast(repeated, settings, *forecast_after(history, settings, model))
    return Result(state=None, health=health)


def _check_on_a_made_up_battery(settings: MonitorSettings, model: Model) -> None:
    """A new gateway has no history to try the model on. This one is halfway to its end."""
    rated_ah, eol_ah = settings.battery.rated_ah, settings.battery.eol_ah
    history = []
    for day in range(0, 500, 5):
        time_s, capacity_ah = float(day * DAY_S), rated_ah - (rated_ah - eol_ah) * day / 1000
        observation = Observation(float(day), capacity_ah, time_s=time_s)
        history.append(ForecastInput(time_s, float(day), observation, age_days=float(day)))
    prognosis, _ = forecast_after(history, settings, model)
    if prognosis.status not in ("ok", "beyond_horizon"):
        raise ModelError(f"it says {prognosis.status!r} of a battery that is halfway to its end")
