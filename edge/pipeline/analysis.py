"""The once-a-cycle work: capacity, then the forecast. The daemon runs it in its worker."""

import hashlib
import traceback

import msgspec

from edge.pipeline.forecast_stage import ForecastStage, health_message
from edge.pipeline.jobs import Job, MonitorSettings, Result
from models.bundle import Model, load_model
from models.capacity.estimator import CapacityEstimator
from models.capacity.report import CapacityReport
from models.errors import ModelError
from models.forecast.interface import Prognosis
from models.state import pack_state, unpack_state

# Errors that the same episode would raise again, unlike a want of memory or of a file.
_FAULTS = (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError)
_NO_FORECAST = Prognosis(
    status="learning", reason="The forecast failed, and will be rebuilt from the history."
)


class Analyst:
    """Serves any number of batteries, and keeps the last one's state unpacked."""

    def __init__(self) -> None:
        self._models: dict[str, Model] = {}
        self._last: _Analysis | None = None

    def analyse(self, job: Job) -> Result:
        # Taken out first, since a call that raises leaves it half changed.
        analysis, self._last = self._last, None
        if analysis is None or (analysis.settings, analysis.state) != (job.settings, job.state):
            if job.settings.model not in self._models:
                self._models[job.settings.model] = load_model(job.settings.model)
            analysis = _Analysis(job.settings, self._models[job.settings.model], job.state)
        result = analysis.run(job)
        if result.fault is None:
            self._last = analysis
        return result


class _Analysis:
    def __init__(self, settings: MonitorSettings, model: Model, state: bytes | None) -> None:
        self.settings = settings
        self.state = state
        self._model_name = model.name
        self._estimator = CapacityEstimator(settings.battery, model)
        self._assessor = ForecastStage(settings, model)
        self._recipe = _recipe(settings, model)
        self._stale = False
        if state is not None:
            saved = unpack_state(state)
            self._estimator.restore(saved["capacity"])
            self._stale = saved["recipe"] != self._recipe
            if not self._stale:
                self._assessor.restore(saved["forecast"])

    def run(self, job: Job) -> Result:
        if self._stale and job.evidence is None:
            return Result(state=job.state, wants_evidence=True)
        try:
            report = self._estimator.update(job.episode)
        except ModelError:
            raise
        except _FAULTS:
            return Result(state=job.state, fault=traceback.format_exc())
        try:
            return self._forecast(job, report)
        except ModelError:
            raise
        except _FAULTS:
            # The capacity is sound, and the history must have it.
            self._stale = True
            health = None
            if report is not None:
                name = self._model_name
                health = health_message(self.settings, name, report, _NO_FORECAST, job.time_s)
            return Result(
                state=self._save(),
                health=health,
                observation=report.observation if report else None,
                fault=traceback.format_exc(),
            )

    def _forecast(self, job: Job, report: CapacityReport | None) -> Result:
        findings = self._assessor.rebuild(job.evidence or ()) if self._stale else []
        self._stale = False
        health = None
        if report is not None:
            health, new_findings = self._assessor.assess(report, job.episode.time_s, job.time_s)
            findings += new_findings
        return Result(
            state=self._save(),
            health=health,
            observation=report.observation if report else None,
            findings=findings,
            notes=list(self._estimator.notes),
        )

    def _save(self) -> bytes:
        self.state = pack_state(
            {
                "capacity": self._estimator.save(),
                "recipe": None if self._stale else self._recipe,
                "forecast": None if self._stale else self._assessor.save(),
            }
        )
        return self.state


def _recipe(settings: MonitorSettings, model: Model) -> str:
    """Differs whenever a saved forecast no longer applies."""
    ingredients = (settings.battery, settings.method, settings.seed, model.digest)
    return hashlib.sha256(msgspec.json.encode(ingredients)).hexdigest()
