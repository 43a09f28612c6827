"""The once-a-cycle work: capacity, then the forecast. The daemon runs it in its worker."""

import hashlib
import traceback
from functools import cache, lru_cache

import msgspec

from edge.pipeline.forecast_stage import ForecastStage
from edge.pipeline.health import health_message
from edge.pipeline.jobs import ForecastInput, Job, MonitorSettings, Result
from models.bundle import Model, load_model
from models.capacity.estimator import CapacityEstimator
from models.capacity.report import CapacityReport
from models.errors import ModelError
from models.finding import Finding
from models.forecast.interface import Prognosis
from models.reason import Reason
from models.state import pack_state, unpack_state

# Errors that the same episode would raise again, unlike a want of memory or of a file.
_FAULTS = (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError)
_NO_FORECAST = Prognosis(
    status="learning",
    reason=Reason("forecast_failed", "The forecast failed, and will be rebuilt from the history."),
)


class Analyst:
    """Serves any number of batteries. It keeps the last one's stages, to spare unpacking them."""

    _estimator: CapacityEstimator
    _stage: ForecastStage | None
    """None while the forecast must be rebuilt from the history."""

    def __init__(self) -> None:
        self._model = cache(load_model)
        self._holds: tuple[MonitorSettings, bytes | None] | None = None

    def analyse(self, job: Job) -> Result:
        settings, model = job.settings, self._model(job.settings.model)
        # Cleared first, since a call that raises leaves the stages half changed.
        held, self._holds = self._holds, None
        if held != (settings, job.state):
            self._restore(settings, model, job.state)
        if self._stage is None and job.history is None:
            return Result(state=job.state, wants_history=True)

        try:
            report = self._estimator.update(job.closed.episode)
        except ModelError:
            raise
        except _FAULTS:
            return Result(state=job.state, fault=traceback.format_exc())

        fault = None
        try:
            prognosis, findings = self._forecast(job, model, report)
        except ModelError:
            raise
        except _FAULTS:
            # The capacity is sound, and the history must have it.
            self._stage, fault = None, traceback.format_exc()
            prognosis, findings = _NO_FORECAST, []

        state = self._save(settings, model)
        self._holds = (settings, state)
        return Result(
            state=state,
            health=health_message(settings, model.name, report, prognosis, job.closed)
            if report
            else None,
            observation=report.observation if report else None,
            findings=findings,
            notes=list(self._estimator.notes),
            fault=fault,
        )

    def _forecast(
        self, job: Job, model: Model, report: CapacityReport | None
    ) -> tuple[Prognosis, list[Finding]]:
        findings = []
        if self._stage is None:
            self._stage = ForecastStage(job.settings, model)
            findings = self._stage.rebuild(job.history or ())
        if report is None:
            return _NO_FORECAST, findings
        step = ForecastInput(job.closed.episode.time_s, report.cycle, report.observation)
        prognosis, new_findings = self._stage.update(step)
        return prognosis, findings + new_findings

    def _restore(self, settings: MonitorSettings, model: Model, state: bytes | None) -> None:
        self._estimator = CapacityEstimator(settings.battery, model)
        self._stage = ForecastStage(settings, model)
        if state is not None:
            saved = unpack_state(state)
            self._estimator.restore(saved["capacity"])
            if saved["recipe"] == _recipe(settings, model):
                self._stage.restore(saved["forecast"])
            else:
                self._stage = None

    def _save(self, settings: MonitorSettings, model: Model) -> bytes:
        return pack_state(
            {
                "capacity": self._estimator.save(),
                "recipe": _recipe(settings, model) if self._stage else None,
                "forecast": self._stage.save() if self._stage else None,
            }
        )


@lru_cache(maxsize=8)
def _recipe(settings: MonitorSettings, model: Model) -> str:
    """Differs whenever a saved forecast no longer applies."""
    ingredients = (settings.battery, settings.method, settings.seed, model.digest)
    return hashlib.sha256(msgspec.json.encode(ingredients)).hexdigest()
