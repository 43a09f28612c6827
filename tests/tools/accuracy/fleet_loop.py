"""What health factors add to a fleet's model, and how often the plan's interval holds.

python -m tests.tools.accuracy.fleet_loop [factors] [plan]
"""

import sys
from dataclasses import replace
from itertools import groupby

import numpy as np

from edge.fleet.data_folder import read_collection, read_data_folder
from edge.fleet.training_data import curve_of
from edge.pipeline.tables import forecast_inputs
from firmware_bridge.logs.capacity.reader import read_capacity_table
from models.bundle import Model, load_model
from models.demand import DEMAND, DemandParameters, RemainingDays, falling_due
from models.evaluation.scoring import score_cell
from models.evaluation.summary import summarise
from models.evaluation.trials import trials_by_fold
from models.forecast.predictor import RulPredictor
from models.forecast.registry import DEFAULT_METHOD
from models.training.assemble import train_forecast_parts
from models.units import YEAR_DAYS
from tests.support import shared_folder

DATA = shared_folder() / "data"
MEDIAN_LIFE_DAYS = 4 * YEAR_DAYS
"""Laboratory cycles have no dates. At this pace the plan's 12 quarters reach past most ends."""
QUARTER_ENDS = YEAR_DAYS / 4 * np.arange(1, 13)


def by_fleet(cells):
    return {name: list(own) for name, own in groupby(cells, lambda cell: cell.curve.fleet)}


def with_factors(cell):
    curve = cell.curve
    path = DATA / "charge-factors" / curve.fleet / f"{curve.name}.csv.gz"
    steps = forecast_inputs(read_capacity_table(path), curve.battery)
    richer = curve_of(curve.name, curve.battery, steps)
    return replace(cell, curve=replace(richer, fleet=curve.fleet))


def held_out(cells):
    """Each cell, with a model of the other four fifths of its fleet and no prior."""
    for trial in trials_by_fold(cells, None, 5, None, 0):
        model = Model("trained", train_forecast_parts(trial.training, None, 0))
        yield from ((cell, model) for cell in trial.scored)


def factors():
    print("Five folds within each fleet: error, coverage and width (%)")
    scores, pairs = {"with factors": [], "capacity alone": []}, {}
    for name, cells in by_fleet(read_data_folder(DATA / "capacity")).items():
        if (DATA / "charge-factors" / name).is_dir():
            pairs[name] = list(held_out([with_factors(cell) for cell in cells]))
            for cell, model in pairs[name]:
                plain = replace(cell, curve=replace(cell.curve, factors={}))
                scores["with factors"].append(score_cell(cell, model, DEFAULT_METHOD, 0))
                scores["capacity alone"].append(score_cell(plain, model, DEFAULT_METHOD, 0))
    for way, scored in scores.items():
        summary = summarise(scored)
        for name, row in {"all": summary.overall, **summary.by_fleet}.items():
            figures = f"{row.error_pct:5.1f} {row.coverage_pct:4.0f} {row.width_pct:5.1f}"
            print(f"  {way:<15} {name:<8} {figures}", flush=True)
    plan_coverage("each fleet's own model, blind", pairs)


def plan():
    model = load_model("generic")
    cells = [cell for cell in read_collection(DATA).lives if not cell.in_days]
    fleets = {name: own for name, own in by_fleet(cells).items() if len(own) >= 10}
    pairs = {name: [(cell, model) for cell in own] for name, own in fleets.items()}
    plan_coverage("generic, which has seen these fleets", pairs)


def plan_coverage(label, fleets):
    """Each fleet is cut at half its median life."""
    print(f"The plan under {label}: quarters whose count is inside the interval (%)")
    cuts = {name: cut(pairs) for name, pairs in fleets.items()}
    ways = {"shared errors": DEMAND, "independent": DemandParameters(shared_variance=(0.0, 0.0))}
    for way, parameters in ways.items():
        held = {name: holds(*each, parameters) for name, each in cuts.items()}
        due, total = 100 * np.mean(list(held.values()), axis=0)
        each = ", ".join(f"{name} {100 * own[0]:.0f}" for name, own in held.items())
        print(f"  {way}: {due:.0f}; the running total {total:.0f}; {each}", flush=True)


def cut(pairs):
    """The forecasts of the cells that are still alive, and their true days left."""
    median_life = np.median([cell.life for cell, _ in pairs])
    today, days_a_cycle = median_life / 2, MEDIAN_LIFE_DAYS / median_life
    rows = []
    for cell, model in pairs:
        seen = [step for step in cell.curve.steps() if step.cycle <= today]
        if cell.life <= today or not seen:
            continue
        predictor = RulPredictor(cell.curve.battery, model, DEFAULT_METHOD, 0)
        for step in seen:
            predictor.update(step)
        said = predictor.prognosis()
        left = (said.rul_low_cycles, said.rul_cycles, said.rul_high_cycles)
        left = (np.inf if cycles is None else cycles for cycles in left)
        rows.append((*left, today - seen[-1].cycle, cell.life - today))
    *remaining, truths = days_a_cycle * np.array(rows).T
    return RemainingDays(*remaining), truths


def holds(remaining, truths, parameters):
    totals = (truths[:, None] < QUARTER_ENDS).sum(axis=0)
    planned = falling_due(remaining, QUARTER_ENDS, parameters)
    return [
        np.mean([count.low <= true <= count.high for count, true in zip(*pair, strict=True)])
        for pair in zip(planned, (np.diff(totals, prepend=0), totals), strict=True)
    ]


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ["factors", "plan"]:
        {"factors": factors, "plan": plan}[chosen]()
