"""From capacity estimates to the forecast and its alarms, for logs and tables alike."""

from collections.abc import Sequence

import msgspec

from edge.pipeline.alarms import LifeAlarms
from edge.pipeline.settings import MonitorSettings
from models.bundle import Model
from models.finding import Finding
from models.forecast.interface import Outlook, Prognosis
from models.forecast.predictor import RulPredictor
from models.observation import ForecastInput
from models.state import State

STATE_VERSION = 2
"""Of what `ForecastStage.save` gives. A state of another version is rebuilt from the history."""

# Enough for every hysteresis to settle; older forecasts would only cost time.
_FORECASTS_IN_A_REBUILD = 30


def forecast_after(
    history: Sequence[ForecastInput], settings: MonitorSettings, model: Model
) -> tuple[Prognosis, Outlook | None]:
    """For a reader that has the history, but not the forecast that was made from it."""
    predictor = RulPredictor(settings.battery, model, settings.method, settings.seed)
    for step in history:
        predictor.update(step)
    return predictor.prognosis(), predictor.outlook()


class ForecastStage:
    def __init__(self, settings: MonitorSettings, model: Model) -> None:
        self._settings = settings
        self._predictor = RulPredictor(settings.battery, model, settings.method, settings.seed)
        self._life = LifeAlarms()

    def update(self, step: ForecastInput) -> tuple[Prognosis, list[Finding]]:
        findings = self._predictor.update(step)
        prognosis = self._predictor.prognosis()
        return prognosis, findings + self._life_alarms(step, prognosis)

    def rebuild(self, history: Sequence[ForecastInput]) -> list[Finding]:
        """Learn the past anew, and give the last finding of each kind."""
        last = {}
        for place, step in enumerate(history):
            findings = self._predictor.update(step)
            if len(history) - place <= _FORECASTS_IN_A_REBUILD:
                findings += self._life_alarms(step, self._predictor.prognosis())
            last.update({finding.kind: finding for finding in findings})
        return list(last.values())

    def outlook(self) -> Outlook | None:
        return self._predictor.outlook()

    def save(self) -> State:
        return {"predictor": self._predictor.save(), "life": msgspec.to_builtins(self._life)}

    def restore(self, state: State) -> None:
        self._predictor.restore(state["predictor"])
        self._life = msgspec.convert(state["life"], LifeAlarms)

    def _life_alarms(self, step: ForecastInput, prognosis: Prognosis) -> list[Finding]:
        if step.observation is None:
            return []
        return self._life.update(self._settings.battery, step.cycle, prognosis, step.age_days)
