"""The once-a-cycle work: capacity, then the forecast. The daemon runs it in its worker."""

import hashlib
import traceback
from collections.abc import Sequence
from functools import cache, lru_cache

import msgspec

from edge.pipeline.age import age_days, restated, service_start_s
from edge.pipeline.forecast_stage import STATE_VERSION, ForecastStage
from edge.pipeline.health import health_message
from edge.pipeline.jobs import Job, Result
from edge.pipeline.settings import MonitorSettings
from models.battery import Battery
from models.bundle import Model, load_model
from models.capacity.estimator import CapacityEstimator
from models.capacity.report import CapacityReport
from models.errors import ModelError
from models.finding import Finding
from models.forecast.interface import Prognosis
from models.observation import ForecastInput
from models.reason import Reason
from models.state import pack_state, unpack_state
from models.stress import StressCounter, StressTotals
from models.units import DAY_S

# Errors that the same episode would raise again, unlike a want of memory or of a file.
_FAULTS = (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError)
_NO_FORECAST = Prognosis(
    status="learning",
    reason=Reason("forecast_failed", "The forecast failed, and will be rebuilt from the history."),
)


class Analyst:
    """Serves any number of batteries. It keeps the last one's stages, to spare unpacking them."""

    _estimator: CapacityEstimator
    _changed_s: float
    """The date of the last change to the battery that the estimator knows of, or 0."""
    _stress: StressCounter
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
            report = self._estimate_capacity(job)
        except ModelError:
            raise
        except _FAULTS:
            return Result(state=job.state, fault=traceback.format_exc())
        if job.history:
            self._count_in(settings.battery, job.history)
        step = self._forecast_input(job, report) if report else None

        fault = None
        try:
            prognosis, findings = self._forecast(job, model, step)
        except ModelError:
            raise
        except _FAULTS:
            # The capacity is sound, and the history must have it.
            self._stage, fault = None, traceback.format_exc()
            prognosis, findings = _NO_FORECAST, []

        health = None
        if report and step:
            kwh = self._stress.totals.discharged_kwh
            outlook = self._stage.outlook() if self._stage else None
            health = health_message(
                settings, model.name, report, step, prognosis, job.closed, kwh, outlook
            )
        state = self._save(settings, model)
        self._holds = (settings, state)
        return Result(
            state=state,
            health=health,
            forecast_input=step,
            findings=findings,
            notes=list(self._estimator.notes),
            fault=fault,
        )

    def join(self, settings: MonitorSettings, earlier: bytes | None, later: bytes | None) -> bytes:
        """A `Join`. The forecast is left to be rebuilt from the joined history."""
        model, self._holds = self._model(settings.model), None
        self._restore(settings, model, earlier)
        estimator, stress, changed_s = self._estimator, self._stress, self._changed_s
        self._restore(settings, model, later)
        if self._changed_s > changed_s:
            estimator.forget_capacity()
        self._changed_s = max(self._changed_s, changed_s)
        self._estimator.follow(estimator)
        self._stress.follow(stress)
        self._stage = None
        return self._save(settings, model)

    def _estimate_capacity(self, job: Job) -> CapacityReport | None:
        closed, trusted = job.closed, not job.closed.sensor_fault
        for change in job.settings.changes[-1:]:
            if change.time_s > self._changed_s:
                self._estimator.forget_capacity()
                self._changed_s = change.time_s
            # On the day itself, a reading may be from before the change or from after it.
            trusted = trusted and closed.time_s >= change.time_s + DAY_S
        report = self._estimator.update(closed.episode, trusted=trusted)
        self._stress.add(self._estimator.path)
        return report

    def _count_in(self, battery: Battery, history: Sequence[ForecastInput]) -> None:
        """A store of format 1 counted no stress, but its history shows its age and its cycles."""
        first_s, counted_from_s = history[0].time_s, self._stress.first_s
        if first_s is not None and (counted_from_s is None or first_s < counted_from_s):
            rated_kwh = battery.rated_ah * battery.cells * battery.profile.nominal_v / 1000
            totals = StressTotals(discharged_kwh=history[-1].cycle * rated_kwh)
            self._stress.follow(StressCounter(totals, first_s))

    def _forecast_input(self, job: Job, report: CapacityReport) -> ForecastInput:
        time_s = job.closed.episode.time_s
        return ForecastInput(
            time_s,
            float(report.cycle),
            None if job.closed.sensor_fault else report.observation,
            self._stress.take_conditions(),
            age_days(time_s, self._start_s(job)),
        )

    def _start_s(self, job: Job) -> float:
        time_s, first_s = job.closed.episode.time_s, self._stress.first_s
        offset_s = (job.closed.time_s or time_s) - time_s
        return service_start_s(
            job.settings.battery, time_s if first_s is None else first_s, offset_s
        )

    def _forecast(
        self, job: Job, model: Model, step: ForecastInput | None
    ) -> tuple[Prognosis, list[Finding]]:
        findings = []
        if self._stage is None:
            offset_s = job.closed.time_s - job.closed.episode.time_s
            history = restated(job.history or (), job.settings, self._start_s(job), offset_s)
            self._stage = ForecastStage(job.settings, model)
            findings = self._stage.rebuild(history)
        if step is None:
            return _NO_FORECAST, findings
        prognosis, new_findings = self._stage.update(step)
        return prognosis, findings + new_findings

    def _restore(self, settings: MonitorSettings, model: Model, state: bytes | None) -> None:
        self._estimator = CapacityEstimator(settings.battery, model)
        self._stress, self._changed_s = StressCounter(), 0.0
        self._stage = ForecastStage(settings, model)
        if state is not None:
            saved = unpack_state(state)
            self._estimator.restore(saved["capacity"])
            self._changed_s = saved.get("changed_s", 0.0)
            self._stress = msgspec.convert(saved.get("stress", {}), StressCounter)
            if saved["recipe"] == _recipe(settings, model):
                self._stage.restore(saved["forecast"])
            else:
                self._stage = None

    def _save(self, settings: MonitorSettings, model: Model) -> bytes:
        return pack_state(
            {
                "capacity": self._estimator.save(),
                "changed_s": self._changed_s,
                "stress": self._stress,
                "recipe": _recipe(settings, model) if self._stage else None,
                "forecast": self._stage.save() if self._stage else None,
            }
        )


@lru_cache(maxsize=8)
def _recipe(settings: MonitorSettings, model: Model) -> str:
    """Differs whenever a saved forecast no longer applies."""
    ingredients = (STATE_VERSION, settings.battery, settings.method, settings.seed, model.digest)
    return hashlib.sha256(msgspec.json.encode((*ingredients, *settings.changes))).hexdigest()
