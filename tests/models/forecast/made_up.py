"""Made-up capacity histories, and a run of the predictor over one."""

from dataclasses import dataclass

import numpy as np

from models.battery import describe_battery
from models.bundle import Model
from models.forecast.predictor import RulPredictor
from models.observation import ForecastInput, Observation

UNTAUGHT = Model("untaught", {})


def steady_fade(rows=300, life=400, noise=0.0005, seed=0):
    """Shares of rated capacity that reach 0.8 at row `life`."""
    scatter = np.random.default_rng(seed).normal(0, noise, rows)
    return 1 - 0.2 * np.arange(1, rows + 1) / life + scatter


def with_rest(soh, row, gain=0.03, rows_to_pass=3.0):
    since = np.arange(len(soh)) - row
    return soh + np.where(since >= 0, gain * np.exp(-np.abs(since) / rows_to_pass), 0)


@dataclass
class Run:
    predictor: RulPredictor
    prognoses: list
    findings: list

    def rows(self, kind, active=True):
        return [row for row, found in self.findings if (found.kind, found.active) == (kind, active)]

    @property
    def statuses(self):
        """In order, without repeats."""
        each = [prognosis.status for prognosis in self.prognoses]
        return [status for row, status in enumerate(each) if row == 0 or status != each[row - 1]]


def follow(soh, *, cycles=None, sd=None, days=None, rated_ah=2.0, method="kccpf", **settings):
    """A share of None is a discharge that gave no estimate."""
    run = Run(RulPredictor(describe_battery(rated_ah, **settings), UNTAUGHT, method, 0), [], [])
    for row, share in enumerate(soh):
        cycle = float(row + 1 if cycles is None else cycles[row])
        run.predictor.note_use(
            ForecastInput(None if days is None else 86_400.0 * days[row], cycle, None)
        )
        if share is not None:
            observation = Observation(cycle, float(share) * rated_ah, sd and sd * rated_ah)
            run.findings += [(row, found) for found in run.predictor.observe(observation)]
        run.prognoses.append(run.predictor.prognosis())
    return run
