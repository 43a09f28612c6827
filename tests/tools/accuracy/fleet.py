"""Figures of kccpf-fleet that `fadewatch evaluate` has no flag for.

python -m tests.tools.accuracy.fleet
"""

from dataclasses import replace

import numpy as np

from edge.fleet.data_folder import read_data_folder
from models.battery import describe_battery
from models.bundle import Model, load_model
from models.evaluation.scoring import score_cell
from models.evaluation.summary import summarise
from models.forecast.predictor import RulPredictor
from models.observation import Observation
from models.training.fleet.trainer import train_fleet
from models.training.generic import train_generic_parts
from tests.support import shared_folder

SAME_CHEMISTRY = {"hust": "mit", "mit": "hust", "xjtu": "tju-ncm", "tju-ncm": "xjtu"}
BANK_LIFE = 6000
BANK_CYCLES = (100, 300, 600, 1200, 2400)


def scores(cells, parts):
    model = Model("trial", parts)
    return [score_cell(cell, model, "kccpf-fleet", 0) for cell in cells]


def chemistries(fleets):
    print("Error with the shapes of the other fleet of the same chemistry only")
    for name, other in SAME_CHEMISTRY.items():
        parts = train_generic_parts([cell.curve for cell in fleets[other]], 0)
        print(f"  {name}: {summarise(scores(fleets[name], parts)).overall.error_pct:.1f} %")


def censoring(fleets):
    print("Half a fleet teaches, and the other half is scored: error, and bias of the life")
    results = {}
    for name in ("mit", "tju-nca", "xjtu"):
        teachers, scored = fleets[name][::2], fleets[name][1::2]
        today = np.median([cell.life for cell in teachers])
        ways = {
            "whole lives": [cell.curve for cell in teachers],
            "cut at the median life": [cut(cell.curve, today) for cell in teachers],
            "cut, the living dropped": [cut(c.curve, today) for c in teachers if c.life <= today],
        }
        for way, curves in ways.items():
            results.setdefault(way, []).extend(scores(scored, train_fleet(curves, None, 0)))
    for way, own in results.items():
        bias = np.mean([(s.prognoses[0].rul_cycles + s.life // 5) / s.life - 1 for s in own])
        print(f"  {way}: {summarise(own).overall.error_pct:.1f} %; {bias:+.1%} at 20 % of life")


def cut(curve, cycle):
    kept = curve.cycles <= cycle
    return replace(curve, cycles=curve.cycles[kept], capacity_ah=curve.capacity_ah[kept])


def slow_banks():
    print(f"Simulated straight fade over {BANK_LIFE} cycles: the life forecast at {BANK_CYCLES}")
    for every, noise, told in (
        (1, 0.002, {}),
        (25, 0.03, {}),
        (25, 0.03, {"chemistry": "lfp"}),
        (25, 0.03, {"rated_cycles": BANK_LIFE}),
    ):
        battery = describe_battery(100, **told)
        lives = np.median([list(bank(battery, every, noise, seed)) for seed in range(9)], axis=0)
        cells = (f"{life:.0f} ({low:.0f} to {high:.0f})" for low, life, high in lives)
        print(f"  every {every}, noise {noise:.1%}, {told}:", "; ".join(cells))


def bank(battery, every, noise, seed):
    prognoser = RulPredictor(battery, load_model("generic"), "kccpf-fleet", 0)
    rng = np.random.default_rng(seed)
    for cycle in range(every, BANK_CYCLES[-1] + 1, every):
        level = 1 - 0.2 * cycle / BANK_LIFE + rng.normal(0, noise)
        prognoser.observe(Observation(float(cycle), 100 * level, 100 * noise))
        if cycle in BANK_CYCLES:
            said = prognoser.prognosis()
            left = (said.rul_low_cycles, said.rul_cycles, said.rul_high_cycles)
            yield [np.inf if cycles is None else cycle + cycles for cycles in left]


def main():
    fleets = {}
    for cell in read_data_folder(shared_folder()):
        fleets.setdefault(cell.curve.fleet, []).append(cell)
    slow_banks()
    censoring(fleets)
    chemistries(fleets)


if __name__ == "__main__":
    main()
