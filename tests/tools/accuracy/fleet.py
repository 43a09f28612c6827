"""Figures of kccpf-fleet that `fadewatch evaluate` has no flag for.

python -m tests.tools.accuracy.fleet [FOLDER]

FOLDER keeps the blind models, one for each source, so that they are trained only once.
"""

import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from edge.fleet.data_folder import read_collection
from models.battery import describe_battery
from models.bundle import Model, load_model, save_model
from models.evaluation.contenders import contender
from models.evaluation.scoring import score_cell
from models.evaluation.trials import generic_without
from models.forecast.predictor import RulPredictor
from models.forecast.scores import STAGES, mean_figures
from models.observation import Observation
from models.units import DAY_S
from tests.support import shared_folder

METHODS = ("kccpf-fleet", "no-stress", "no-filter", "no-kendall")
CUT_DAYS = 1096
SEEN_DAYS = 200
BANK_LIFE = 6000
BANK_CYCLES = (100, 300, 600, 1200, 2400)


def storage_tests(curves, blind):
    print(f"Storage: the loss at the last day, from the first {SEEN_DAYS}")
    for method in ("kccpf-fleet", "no-stress", "no-kendall"):
        rows = []
        for curve in curves:
            predictor = RulPredictor(curve.battery, blind(curve.source), contender(method), 0)
            steps = curve.steps()
            seen = [step for step in steps if step.age_days <= SEEN_DAYS]
            for step in seen:
                predictor.update(step)
            said = predictor.outlook().capacity_after(steps[-1].age_days - seen[-1].age_days)
            truth_ah, loss_ah = curve.capacity_ah[-1], curve.capacity_ah[0] - curve.capacity_ah[-1]
            held = said.low <= truth_ah <= said.high
            rows.append(
                (abs(said.median - truth_ah) / loss_ah, held, (said.high - said.low) / loss_ah)
            )
        print_row(method, np.mean(rows, axis=0), "the loss")


def late_starts(lives, blind):
    print("Service lives without their first three years, at each stage that has a row")
    for method in METHODS:
        fleets = {}
        for cell in lives:
            if cut := first_seen_late(cell):
                score = score_cell(cut, blind(cell.curve.source), method, 0)
                stages = [stage for stage in STAGES if score.forecasts[stage].age]
                fleets.setdefault(cell.curve.fleet, []).extend(score.figures[s] for s in stages)
        print_row(method, mean_figures(mean_figures(own) for own in fleets.values() if own), "life")


def first_seen_late(cell):
    """Its owner knows when it was installed, but not how many cycles it had done."""
    curve = cell.curve
    first = int(np.searchsorted(curve.time_s, curve.battery.installed_s + DAY_S * CUT_DAYS))
    if first == curve.cycles.size:
        return None
    kept = {
        name: getattr(curve, name)[first:]
        for name in ("capacity_ah", "time_s", "sd_ah", "conditions")
    }
    cycles = curve.cycles[first:] - curve.cycles[first]
    return replace(cell, curve=replace(curve, cycles=cycles, **kept))


def print_row(method, shares, unit):
    error, coverage, width = (100 * share for share in shares)
    print(
        f"  {method}: error {error:.1f} % of {unit}, coverage {coverage:.0f} %, width {width:.0f} %"
    )


def slow_banks():
    print(f"Simulated straight fade over {BANK_LIFE} cycles: the life forecast at {BANK_CYCLES}")
    for every, noise, told in (
        (1, 0.002, {}),
        (1, 0.002, {"rated_cycles": BANK_LIFE}),
        (25, 0.03, {"chemistry": "lfp"}),
    ):
        battery = describe_battery(100, **told)
        lives = np.median([list(bank(battery, every, noise, seed)) for seed in range(3)], axis=0)
        cells = (f"{life:.0f} ({low:.0f} to {high:.0f})" for low, life, high in lives)
        print(f"  every {every}, noise {noise:.1%}, {told}:", "; ".join(cells))


def bank(battery, every, noise, seed):
    predictor = RulPredictor(battery, load_model("generic"), "kccpf-fleet", 0)
    rng = np.random.default_rng(seed)
    for cycle in range(every, BANK_CYCLES[-1] + 1, every):
        level = 1 - 0.2 * cycle / BANK_LIFE + rng.normal(0, noise)
        predictor.observe(Observation(float(cycle), 100 * level, 100 * noise))
        if cycle in BANK_CYCLES:
            said = predictor.prognosis()
            left = (said.rul_low_cycles, said.rul_cycles, said.rul_high_cycles)
            yield [np.inf if cycles is None else cycle + cycles for cycles in left]


def blind_models(curves, folder=None):
    """A function from a source to the generic recipe without it, kept in `folder` if given."""

    @cache
    def blind(source):
        if folder is None:
            return Model("blind", generic_without(curves, [], 0, source))
        if not Path(folder, source).exists():
            save_model(generic_without(curves, [], 0, source), Path(folder, source))
        return load_model(str(Path(folder, source)))

    return blind


def main(folder=None):
    collection = read_collection(shared_folder())
    blind = blind_models(collection.curves, folder)
    slow_banks()
    storage_tests([curve for curve in collection.curves if not curve.cycles.any()], blind)
    late_starts([cell for cell in collection.lives if cell.in_days], blind)


if __name__ == "__main__":
    main(*sys.argv[1:])
