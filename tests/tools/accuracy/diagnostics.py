"""Sensor alarms, cell findings and banks, on simulated batteries.

python -m tests.tools.accuracy.diagnostics sensors|cells|links|banks|dates
"""

import math
import sys
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np

from edge.pipeline.analysis import Analyst
from edge.pipeline.bank.monitor import BankMonitor
from edge.pipeline.bank.total import total_prognosis
from edge.pipeline.messages import Alarm, Health, Origin
from edge.pipeline.monitor import Monitor
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.simulator.ageing import Ageing
from firmware_bridge.simulator.bank import LinkChanged, VirtualBank
from firmware_bridge.simulator.chemistry import CELL_TYPES
from firmware_bridge.simulator.duty import Boat
from firmware_bridge.simulator.events import CellDamaged, CellUnbalanced
from firmware_bridge.simulator.scenarios import FAULTY_BANK, SCENARIOS, SOUND_BANK
from firmware_bridge.simulator.virtual_battery import SPRING_2024_S, VirtualBattery
from models.diagnostics.cell_balance import CellBalanceEstimator
from models.diagnostics.current_sharing import CurrentSharing
from models.diagnostics.sensor_fault import SensorFaultDetector
from models.diagnostics.weak_cell import WeakCellDetector
from models.units import DAY_S
from tests.models.diagnostics.watching import spoil
from tests.tools.accuracy.capacity_rig import battery_of

SEED = 2
"""The detectors were designed on the lives that other seeds give."""
SIZES = ((50, 4), (280, 16), (600, 8))
SPOILINGS = {
    "reversed": {"current_a": lambda amps: -amps},
    "current x10": {"current_a": lambda amps: 10 * amps},
    "current /10": {"current_a": lambda amps: amps / 10},
    "current stuck": {"current_a": lambda _: 0.0},
}
CYCLER = replace(SCENARIOS["cell"], days=1.5, until_share=0.5)
USES = {
    "solar lfp": replace(SCENARIOS["small-solar"], days=20),
    "solar nmc": replace(SCENARIOS["small-solar"], days=20, chemistry="nmc", cells=14),
    "home lfp": replace(SCENARIOS["home"], days=30),
    "top half lfp": replace(SCENARIOS["top-half"], days=40, cells=8),
    "boat lfp": replace(SCENARIOS["boat"], days=35, duty=Boat(days_in_port=(1, 2), step_s=300)),
    "robot nmc": replace(SCENARIOS["robot"], days=2),
    "cycler nca": replace(CYCLER, chemistry="nca", cells=6),
    "cycler lfp": replace(CYCLER, chemistry="lfp", cells=6),
}


def sensors():
    counts = Counter()
    names = ("top-half", "inverter-log", "standby", "boat", "small-solar")
    for seed, (name, (rated_ah, cells), band) in enumerate(product(names, SIZES, (0, 0.015))):
        scenario = replace(SCENARIOS[name], rated_ah=rated_ah, cells=cells, days=90)
        sensor = replace(scenario.sensor, dead_band_a=band * rated_ah, cell_voltages=True)
        life = VirtualBattery(replace(scenario, sensor=sensor), 100 * SEED + seed)
        battery, samples = battery_of(scenario), list(life.samples())
        counts["sound lives"] += 1
        counts["false sensor_fault"] += bool(SensorFaultDetector(battery).feed(samples))
        counts["false weak_cell"] += bool(WeakCellDetector(battery).feed(samples))
        for fault, readings in SPOILINGS.items():
            found = SensorFaultDetector(battery).feed(spoil(samples, **readings))
            counts[f"found: {fault}"] += bool(found)
    print(*(f"{key}: {count}" for key, count in counts.items()), sep="\n")


def draw_faults(cell, rng):
    """By the finding that each should give."""
    for sign in (1, 1, 1, 1, -1):
        yield "imbalance", (CellUnbalanced(0, cell, sign * rng.uniform(0.05, 0.18)),)
        yield "worn", (CellDamaged(0, cell, rng.uniform(0.75, 0.9), rng.uniform(1, 1.5)),)
    for _ in range(2):
        yield "resistance", (CellDamaged(0, cell, 1, rng.uniform(2, 3)),)
        yield "balanced", ()


def cells():
    rng, findings, errors = np.random.default_rng(SEED), Counter(), []
    for use, scenario in USES.items():
        cell = int(rng.integers(scenario.cells)) + 1
        for truth, events in draw_faults(cell, rng):
            make = replace(CELL_TYPES[scenario.chemistry], step_soc=rng.uniform(0.58, 0.75))
            sensor = replace(scenario.sensor, cell_voltages=True)
            drawn = replace(scenario, events=events, ageing=Ageing(), cell_type=make, sensor=sensor)
            life = VirtualBattery(drawn, int(rng.integers(2**32)))
            estimator = CellBalanceEstimator(battery_of(drawn))
            estimator.feed(list(life.samples()))
            found = estimator.diagnosis()
            said = found.finding if found.cell in (None, cell) else "another cell"
            findings[truth, said] += 1
            if said != truth:
                print(f"  {use}: {truth} was called {said}")
            if truth == "imbalance":
                errors.append(abs((found.recoverable_ah or 0) / life.recoverable_ah() - 1))
    for (truth, said), count in sorted(findings.items(), key=str):
        print(f"{truth} called {said}: {count}")
    within = sum(error <= 0.25 for error in errors)
    print(f"recoverable Ah within a quarter: {within} of {len(errors)}")
    print(f"its median error: {np.median(errors):.0%}")


def links():
    """The third pack's own resistance is about 19 milliohms."""
    for ohm in (0.02, 0.04, 0.06, 0.1, 0.2, math.inf):
        delays = []
        for seed in range(3):
            scenario = replace(FAULTY_BANK, days=50, events=(LinkChanged(20, 3, ohm),))
            bank, sharing, first = VirtualBank(scenario, 100 * SEED + seed), CurrentSharing(), None
            for day, blocks in enumerate(bank.blocks()):
                for name, block in zip("123", blocks, strict=True):
                    sharing.add(name, block, 0.0)
                truths = zip("123", bank.batteries, strict=True)
                sharing.update({name: each.capacity_ah for name, each in truths}, ())
                if first is None and sharing.lagging:
                    first = day + 1 - 20, *sharing.lagging
            delays.append(first)
        print(f"a link of {ohm} ohm: days to the alarm, and the pack: {delays}")


def follow_bank(bank):
    """The bank's messages, through each pack's whole pipeline."""
    packs = {f"pack{n + 1}": battery_of(pack) for n, pack in enumerate(bank.scenario.packs)}
    origin, analyse = Origin(gateway="test", battery="bank"), Analyst().analyse
    monitors = {n: Monitor(MonitorSettings(battery=b), origin, analyse) for n, b in packs.items()}
    whole, healths = BankMonitor(packs, origin), {}
    for blocks in bank.blocks():
        for (name, monitor), block in zip(monitors.items(), blocks, strict=True):
            for entry in monitor.feed(block):
                if isinstance(entry.message, Health):
                    healths[name] = entry.message
            whole.add_samples(name, block)
            whole.set_alarms(name, monitor.active_alarms)
        yield from whole.update(healths, 0.0)


def banks():
    for (name, scenario), seed in product(
        {"sound": SOUND_BANK, "faulty": FAULTY_BANK}.items(), (1, 2)
    ):
        bank = VirtualBank(scenario, 100 * SEED + seed)
        messages = list(follow_bank(bank))
        totals = [each for each in messages if isinstance(each, Health) and each.capacity_ah]
        true_ah = np.array([sum(b.capacity_at(h.time) for b in bank.batteries) for h in totals])
        error_ah = np.array([h.capacity_ah for h in totals]) - true_ah
        sd_ah = np.array([h.capacity_sd_ah for h in totals])
        print(
            f"{name}, seed {seed}: {len(totals)} totals, {np.mean(abs(error_ah) < 2 * sd_ah):.0%} "
            f"within two sd; mean error {np.mean(abs(error_ah) / true_ah):.1%}, "
            f"sd {np.mean(sd_ah / true_ah):.1%}; "
            f"weakest {dict(Counter(h.weakest_pack for h in totals))}"
        )
        for alarm in (each for each in messages if isinstance(each, Alarm)):
            print(f"  day {(alarm.time - SPRING_2024_S) / DAY_S:.0f}: {alarm.message}")


def exact_health(capacity_ah, days_left):
    left = dict.fromkeys(("rul_low_days", "rul_days", "rul_high_days"), max(days_left, 0))
    status = "ok" if days_left > 0 else "end_of_life"
    fixed = {"time": SPRING_2024_S, "cycle": 0, "rated_ah": 100, "eol_ah": 80}
    return Health(status=status, capacity_ah=capacity_ah, method="", model="", **left, **fixed)


def dates():
    """What joining exact forecasts by straight lines costs, when packs fade by power laws."""
    rng, days, errors = np.random.default_rng(SEED), np.linspace(0, 40_000, 8001), []
    for _ in range(600):
        lives = 4000 * rng.lognormal(0, 0.2, (3, 1))
        ages = lives * [[rng.uniform()], [0], [0]]
        curves = 100 - 20 * ((days + ages) / lives) ** rng.uniform(0.5, 1.3)
        end = days[(curves.sum(axis=0) < 240).argmax()]
        for now in end * np.array([0.2, 0.5, 0.8]):
            packs = {
                str(n): exact_health(np.interp(now, days, curve), (lives - ages)[n, 0] - now)
                for n, curve in enumerate(curves)
            }
            forecast = total_prognosis(packs, SPRING_2024_S, False).rul_days
            errors.append(abs(now + forecast - end) / end)
    print(f"error over life: mean {np.mean(errors):.1%}, worst {max(errors):.1%}")


if __name__ == "__main__":
    {each.__name__: each for each in (sensors, cells, links, banks, dates)}[sys.argv[1]]()
