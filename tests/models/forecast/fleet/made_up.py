"""Fleets whose true lives are known exactly."""

import numpy as np

from models.battery import describe_battery
from models.bundle import Model
from models.forecast.predictor import RulPredictor
from models.observation import ForecastInput, Observation
from models.training.cells import FadeCurve
from models.training.fleet.trainer import train_fleet

BATTERY = describe_battery(2.0)


def level_at(shares):
    """Fades gently, then through a knee, to 0.8 at the end of life."""
    return 1 - 0.06 * shares - 0.14 * shares**6


def knee_cell(life, seed=0, until=None, battery=BATTERY):
    cycles = np.arange(1.0, (until or 1.08 * life) + 1)
    noise = np.random.default_rng(seed).normal(0, 3e-4, cycles.size)
    return FadeCurve(f"cell{seed}", battery, cycles, 2 * (level_at(cycles / life) + noise))


def trained(curves, prior=None):
    return Model("trained", train_fleet(curves, prior, seed=0))


def prognosis(curve, model, cycle, battery=None, sd_ah=None):
    predictor = RulPredictor(battery or curve.battery, model, "kccpf-fleet", 0)
    for row in zip(curve.cycles.tolist(), curve.capacity_ah.tolist(), strict=True):
        if row[0] <= cycle:
            predictor.observe(Observation(*row, sd_ah))
    predictor.note_use(ForecastInput(None, cycle, None))
    return predictor.prognosis()
