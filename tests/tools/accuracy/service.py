"""Capacity of batteries in service: python -m tests.tools.accuracy.service [SECTION...]"""

import csv
import sys
from collections import Counter
from itertools import product

import numpy as np
from msgspec import structs

from models.battery import describe_battery
from models.bundle import load_model
from models.chemistry import CHEMISTRIES
from models.units import DAY_S, YEAR_DAYS
from tests.support import shared_folder
from tests.tools.accuracy.capacity_rig import Score, estimate, monitor, read, virtual

MONTH_S = YEAR_DAYS / 12 * DAY_S
# The settings, and the charge counted over the BMS's change in charge state: a rough reference.
VEHICLES = {
    "bus-a": (describe_battery(645, chemistry="lfp", cells=156), 591),
    "bus-b": (describe_battery(505, chemistry="lfp", cells=162), 437),
    "car-a": (describe_battery(150, chemistry="nmc", cells=91), 139),
}
CASES = {
    "deadband-1A": describe_battery(100, chemistry="lfp", cells=4),
    "storage-240d": describe_battery(20, chemistry="nmc", cells=7),
    "charger-4.15V": describe_battery(20, chemistry="nmc", cells=7),
    "nmc-pack": describe_battery(20, chemistry="lfp", cells=7),
    "clock-step-300": describe_battery(1.1, chemistry="lco", eol_ah=0.77),
}
SCENARIOS = ("inverter-log", "top-half", "solar", "home-gain", "home-loss", "boat", "standby")
DUTY_DAYS = {"solar": 150, "home": 120, "top-half": 150, "boat": 200, "robot": 25, "standby": 400}
WORN = describe_battery(2.5, chemistry="lfp", empty_v=2.0)


def vehicle_reports(name, *, with_bms=False):
    samples = read(f"vehicles/{name}")
    if not with_bms:
        samples = [structs.replace(each, bms=None) for each in samples]
    return [report for _, report in estimate(VEHICLES[name][0], load_model("generic"), samples)]


def vehicles():
    for name, (_, reference_ah) in VEHICLES.items():
        for with_bms in (False, True):
            reports = vehicle_reports(name, with_bms=with_bms)
            last, count = reports[-1], sum(bool(each.capacity_source) for each in reports)
            print(
                f"{name}, {'with' if with_bms else 'without'} the BMS's charge state: {count} "
                f"estimates, the last {last.capacity_ah / reference_ah - 1:+.1%} with an sd of "
                f"{last.capacity_sd_ah / last.capacity_ah:.1%}; the BMS implies "
                f"{last.bms_implied_capacity_ah or np.nan:.0f} Ah"
            )


def worn_score():
    """Cells of 1.5 Ah or more, cut 70 % of the way down: the score, and how many there are."""
    with (shared_folder() / "data/worn-lfp/truth.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["capacity_ah"]) >= 1.5]
    reports = []
    for row in rows:
        cut_s = 0.3 * float(row["start_s"]) + 0.7 * float(row["end_s"])
        samples = [each for each in read(f"worn-lfp/{row['cell']}") if each.time_s <= cut_s]
        reports.append(estimate(WORN, load_model("generic"), samples)[-1][1])
    return Score.of(reports, [float(row["capacity_ah"]) for row in rows]), len(rows)


def worn():
    score, cells = worn_score()
    print(f"worn LFP, {cells} cells: RMSE {score.rmse_ah / WORN.rated_ah:.1%} of rated; {score}")


def cases():
    for name, battery in CASES.items():
        health, starts = monitor(battery, [read(f"../cases/telemetry/{name}")])
        last = health[-1]
        print(
            f"{name}: {last.capacity_ah} +- {last.capacity_sd_ah} Ah, {last.rul_cycles} cycles "
            f"({last.rul_low_cycles} to {last.rul_high_cycles}); {tally(starts)}"
        )


def simulated(names=SCENARIOS, seed=0):
    for name in names:
        battery, life = virtual(name, seed)
        health, starts = monitor(battery, life.blocks())
        estimates = [each for each in health if each.capacity_source]
        days = (np.array([each.time for each in estimates]) - life.truth[0].time_s) / DAY_S
        true_ah = np.array([life.capacity_at(each.time) for each in estimates])
        found_ah = np.array([each.capacity_ah for each in estimates])
        fades = [1 - ah[-1] / np.median(ah[days <= days[0] + 30]) for ah in (found_ah, true_ah)]
        print(
            f"{name}: first after {days[0]:.0f} days, in {months(health)} months; "
            f"{Score.of(estimates, true_ah)}; fade {fades[0]:.1%} against {fades[1]:.1%}; "
            f"{health[-1].cycle:.0f} cycles against {life.truth[-1].cycle:.0f}; {tally(starts)}"
        )


def chemistries():
    """Each duty with each chemistry, new and worn out."""
    for chemistry in CHEMISTRIES:
        for (name, days), new_share in product(DUTY_DAYS.items(), (1.0, 0.7)):
            battery, life = virtual(name, 12, chemistry=chemistry, days=days, new_share=new_share)
            health, starts = monitor(battery, life.blocks())
            score = Score.of(health, [life.capacity_at(each.time) for each in health])
            found = score if any(each.capacity_source for each in health) else "no estimate"
            print(f"{chemistry}, {name}, {new_share:.0%} of rated: {found}; {tally(starts)}")


def months(health):
    return len({(each.time - health[0].time) // MONTH_S for each in health if each.capacity_source})


def tally(starts):
    counts = Counter(each.kind for each in starts)
    return "alarms: " + (", ".join(f"{n} {kind}" for kind, n in counts.items()) or "none")


SECTIONS = {each.__name__: each for each in (vehicles, worn, cases, simulated, chemistries)}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
