"""From a capacity report to its `health` message and findings, for logs and tables alike."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import msgspec

from edge.pipeline.alarms import LifeAlarms
from edge.pipeline.jobs import ForecastInput, MonitorSettings
from edge.pipeline.messages import Health, is_unix_time, tidy
from models.bundle import Model
from models.capacity.report import CapacityReport
from models.finding import Finding
from models.forecast.interface import Prognosis
from models.forecast.predictor import RulPredictor
from models.state import State

# Enough for every hysteresis to settle; older forecasts would only cost time.
_FORECASTS_IN_A_REBUILD = 30


class ForecastStage:
    def __init__(self, settings: MonitorSettings, model: Model) -> None:
        self._settings = settings
        self._model_name = model.name
        self._prognoser = RulPredictor(settings.battery, model, settings.method, settings.seed)
        self._life = LifeAlarms()

    def assess(
        self, report: CapacityReport, steady_s: float | None, time_s: float | None
    ) -> tuple[Health, list[Finding]]:
        """The rate of use goes by `steady_s`, which no wall clock steps; `time_s` is published."""
        evidence = ForecastInput(steady_s, report.cycle, report.observation)
        findings = self._observe(evidence)
        prognosis = self._prognoser.prognosis()
        findings += self._watch_life(evidence, prognosis)
        return health_message(self._settings, self._model_name, report, prognosis, time_s), findings

    def rebuild(self, history: Sequence[ForecastInput]) -> list[Finding]:
        """Learn the past anew, and give the last finding of each kind."""
        last = {}
        for place, evidence in enumerate(history):
            findings = self._observe(evidence)
            if len(history) - place <= _FORECASTS_IN_A_REBUILD:
                findings += self._watch_life(evidence, self._prognoser.prognosis())
            last.update({finding.kind: finding for finding in findings})
        return list(last.values())

    def save(self) -> State:
        return {"prognoser": self._prognoser.save(), "life": msgspec.to_builtins(self._life)}

    def restore(self, state: State) -> None:
        self._prognoser.restore(state["prognoser"])
        self._life = msgspec.convert(state["life"], LifeAlarms)

    def _observe(self, evidence: ForecastInput) -> list[Finding]:
        self._prognoser.note_use(evidence.time_s, evidence.cycle)
        return self._prognoser.observe(evidence.observation) if evidence.observation else []

    def _watch_life(self, evidence: ForecastInput, prognosis: Prognosis) -> list[Finding]:
        if evidence.observation is None:
            return []
        return self._life.update(self._settings.battery, evidence.cycle, prognosis)


def health_message(
    settings: MonitorSettings,
    model_name: str,
    report: CapacityReport,
    prognosis: Prognosis,
    time_s: float | None,
) -> Health:
    battery, capacity_ah = settings.battery, report.capacity_ah
    reasons = [reason for reason in (report.reason, prognosis.reason) if reason]
    return Health(
        time=time_s,
        cycle=float(report.cycle),
        status=prognosis.status,
        reason=" ".join(reasons) or None,
        capacity_ah=tidy(capacity_ah),
        capacity_sd_ah=tidy(report.capacity_sd_ah),
        capacity_source=report.capacity_source,
        narx_capacity_ah=tidy(report.narx_capacity_ah),
        measured_ah=tidy(report.measured_ah),
        throughput_ah=tidy(report.throughput_ah),
        resistance_ohm=tidy(report.resistance_ohm),
        soh_pct=None if capacity_ah is None else tidy(100 * capacity_ah / battery.rated_ah),
        rated_ah=battery.rated_ah,
        eol_ah=round(battery.eol_ah, 12),
        rul_cycles=tidy(prognosis.rul_cycles),
        rul_low_cycles=tidy(prognosis.rul_low_cycles),
        rul_high_cycles=tidy(prognosis.rul_high_cycles),
        rul_days=tidy(prognosis.rul_days),
        rul_low_days=tidy(prognosis.rul_low_days),
        rul_high_days=tidy(prognosis.rul_high_days),
        eol_date=_date_after(time_s, tidy(prognosis.rul_days)),
        rul_basis=prognosis.rul_basis,
        regenerating=prognosis.regenerating,
        method=settings.method,
        model=model_name,
    )


def _date_after(time_s: float | None, days: float | None) -> str | None:
    if time_s is None or days is None or not is_unix_time(time_s):
        return None
    try:
        return (datetime.fromtimestamp(time_s, UTC) + timedelta(days=days)).date().isoformat()
    except (OverflowError, ValueError):
        return None
