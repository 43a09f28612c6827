"""Advice and the warranty's chance on simulated service lives, each cell type left out.

python -m tests.tools.accuracy.owner [FOLDER]

FOLDER keeps the blind models, as for `fleet`.
"""

import sys
from collections import defaultdict
from itertools import groupby, pairwise

import numpy as np

from edge.fleet.data_folder import read_collection
from edge.pipeline.tables import forecast_inputs
from firmware_bridge.logs.capacity.reader import read_capacity_table
from models.advice import advise
from models.forecast.predictor import RulPredictor
from models.forecast.registry import DEFAULT_METHOD
from models.units import YEAR_DAYS
from models.warranty import ServiceUse, WarrantyTerms, assess_warranty
from tests.support import shared_folder
from tests.tools.accuracy.fleet import blind_models

ADVICE_AT = 0.3
"""Of the warmer battery's life."""
WARRANTY_YEARS = (5, 10, 15)
WARRANTY_AT = (0.2, 0.4, 0.6, 0.8)
"""Of the warranty's term. Only the crossing of 80 % is known, so that is the promise."""
CHANCE_EDGES = (0, 5, 25, 50, 75, 95, 100.1)


def outlooks(cell, model, days):
    """For each of the days that the record reaches: the last row by then, and its forecast."""
    curve = cell.curve
    path = shared_folder() / "data/service-life" / curve.fleet / f"{curve.name}.csv"
    steps = forecast_inputs(read_capacity_table(path), curve.battery)
    predictor, days = RulPredictor(curve.battery, model, DEFAULT_METHOD, 0), sorted(days)
    for step, following in pairwise(steps):
        predictor.update(step)
        while days and following.age_days > days[0]:
            del days[0]
            yield step, predictor.prognosis(), predictor.outlook()
        if not days:
            return


def cooling(cell, cooler, model):
    """The true ratio of the lives; the forecast ratio of the lives left; whether it is advised."""
    ((_, prognosis, outlook),) = outlooks(cell, model, [ADVICE_AT * cell.life])
    gain, left = outlook.days_gained(temperature_change_c=-8), prognosis.rul_days
    advised = any(each.kind == "cooler" for each in advise(outlook, left))
    return cooler.life / cell.life, *(1 + days / left for days in gain), advised


def warranties(cell, model):
    """The verdict, the stated chance and whether it came true, while it is above the promise."""
    asked = sorted(
        (at * years * YEAR_DAYS, years) for years in WARRANTY_YEARS for at in WARRANTY_AT
    )
    asked = [(day, years) for day, years in asked if day < cell.life]
    forecasts = outlooks(cell, model, [day for day, _ in asked])
    for (_, years), (step, _, outlook) in zip(asked, forecasts, strict=False):
        use = ServiceUse(
            days=step.age_days,
            cycles=step.cycle,
            throughput_kwh=None,
            cycles_a_day=None,
            kwh_a_cycle=None,
        )
        standing = assess_warranty(
            WarrantyTerms(years=years, retained_pct=80),
            cell.curve.battery.rated_ah,
            use,
            lambda ah, days, _cycles, outlook=outlook: outlook.chance_below(ah, days=days),
        )
        yield standing.verdict, standing.chance_below_pct, cell.life < years * YEAR_DAYS


def print_advice(pairs):
    true, low, median, high, advised = np.array(pairs).T
    large = true > 1.2
    print(f"{len(true)} pairs 8 C apart; in {large.sum()} the true gain is over 20 %. Of those:")
    print(f"  right sign {np.mean(median[large] > 1):.0%}; advised {advised[large].mean():.0%}")
    for name, rows in (("those", large), ("all", true > 0)):
        error = np.median(abs(median - true)[rows] / true[rows])
        held = np.mean(((low <= true) & (true <= high))[rows])
        print(
            f"  {name}: ratio {np.median(median[rows]):.2f} for {np.median(true[rows]):.2f}, "
            f"median error {error:.0%}, inside the interval {held:.0%}"
        )
    print(f"  of the other {np.sum(~large)}, advised {advised[~large].mean():.0%}")


def print_warranty(cases):
    stated, happened = np.array([case[1:] for case in cases], float).T
    brier, blind = np.mean((stated / 100 - happened) ** 2), happened.var()
    print(f"{len(cases)} warranties: Brier score {brier:.3f}; {blind:.3f} for the base rate")
    for low, high in pairwise(CHANCE_EDGES):
        if (rows := (low <= stated) & (stated < high)).any():
            said, true = stated[rows].mean(), 100 * happened[rows].mean()
            print(
                f"  {low}-{high:.0f} %: {rows.sum()} cases, stated {said:.0f} %, true {true:.0f} %"
            )
    by_verdict = defaultdict(list)
    for verdict, _, came_true in cases:
        by_verdict[verdict].append(came_true)
    for verdict, outcomes in by_verdict.items():
        print(f"  {verdict}: {len(outcomes)} cases, fell below in time {np.mean(outcomes):.0%}")


def main(folder=None):
    everything = read_collection(shared_folder() / "data")
    lives = [cell for cell in everything.lives if cell.in_days]
    blind, pairs, cases = blind_models(everything.curves, folder), [], []
    for source, own in groupby(lives, lambda cell: cell.curve.source):
        model = blind(source)
        cells = {(cell.curve.fleet, cell.curve.name): cell for cell in own}
        for (fleet, name), cell in cells.items():
            duty, _, celsius = name.rpartition("-")
            if cooler := cells.get((fleet, f"{duty}-{int(celsius[:-1]) - 8}c")):
                pairs.append(cooling(cell, cooler, model))
            cases += warranties(cell, model)
    print_advice(pairs)
    print_warranty(cases)


if __name__ == "__main__":
    main(*sys.argv[1:])
