"""The alarms that follow from capacity, on real cells: python -m tests.tools.accuracy.alarms"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby
from unittest.mock import patch

import numpy as np

from edge.fleet.data_folder import read_data_folder
from models.battery import describe_battery
from models.bundle import Model
from models.degradation import regeneration
from models.forecast.interface import Forecast
from models.forecast.predictor import RulPredictor
from models.observation import Observation
from models.training.cells import FadeCurve
from tests.support import shared_folder

CLEAR_RISE_AH = 0.02
TRUE_RISE_AH = 0.004
DIP_AH = 0.05
TUNING_CELLS = ("B0005", "CS2_35")
STEADY_RATIO = 1.5


class NoMethod:
    """The alarms are the same whatever the method, so none is run."""

    def __init__(self, *_):
        pass

    def update(self, observation, regained_ah):
        pass

    def shift(self, step_ah):
        return True

    def forecast(self):
        return Forecast()


@dataclass
class Watched:
    curve: FadeCurve
    starts: dict
    """The rows on which each kind of alarm started."""
    regenerating: np.ndarray

    @property
    def rises_ah(self):
        return np.diff(self.curve.capacity_ah, prepend=self.curve.capacity_ah[0])

    @property
    def dip_returns(self):
        """Rows that come straight back from a dip."""
        rises_ah = self.rises_ah
        fell = np.minimum(np.roll(rises_ah, 1), np.roll(rises_ah, 2)) < -DIP_AH
        return fell & (rises_ah > DIP_AH)

    def regeneration_figures(self):
        clear = (self.rises_ah >= CLEAR_RISE_AH) & ~self.dip_returns
        starts = self.starts["regeneration"]
        return {
            "clear rises": int(clear.sum()),
            "under alarm": int((clear & self.regenerating).sum()),
            "starts": len(starts),
            "on a true rise": int((self.rises_ah[starts] >= TRUE_RISE_AH).sum()),
            "dip returns": int(self.dip_returns.sum()),
            "starts on those": int(self.dip_returns[starts].sum()),
            "% of cycles on": round(100 * self.regenerating.mean()),
        }


def watch(curve, seed=0):
    predictor = RulPredictor(curve.battery, Model("none", {}), NoMethod, seed)
    starts, on, regenerating = defaultdict(list), False, []
    for row, (cycle, capacity_ah) in enumerate(zip(curve.cycles, curve.capacity_ah, strict=True)):
        for found in predictor.observe(Observation(cycle, capacity_ah)):
            if found.active:
                starts[found.kind].append(row)
            if found.kind == "regeneration":
                on = found.active
        regenerating.append(on)
    return Watched(curve, starts, np.array(regenerating))


def knee_cycle(watched, life):
    """When `fade_accelerating` first started, if that was before the end of life."""
    cycles = watched.curve.cycles[watched.starts["fade_accelerating"]]
    return cycles[0] if len(cycles) and cycles[0] < life else None


def fades_steadily(curve, life):
    """With hindsight: no later third of life fades much faster than an earlier one."""
    thirds = np.array_split(np.flatnonzero(curve.cycles <= life), 3)
    fades = [-np.polyfit(curve.cycles[rows], curve.capacity_ah[rows], 1)[0] for rows in thirds]
    return fades[1] < STEADY_RATIO * fades[0] and fades[2] < STEADY_RATIO * min(fades[:2])


def straight_lines(count=100):
    random = np.random.default_rng(0)
    for _ in range(count):
        life, noise = round(10 ** random.uniform(2, 3.5)), 10 ** random.uniform(-3.3, -1.7)
        cycles = np.arange(1.0, life + 1)
        soh = 1 - 0.2 * cycles / life + random.normal(0, noise, life)
        yield FadeCurve("line", describe_battery(1.0), cycles, soh), life


def print_regeneration(name, figures):
    print(f"  {name}: " + ", ".join(f"{key} {value}" for key, value in figures.items()))


def print_knees(name, lives):
    fired = [(life - at, life) for each, life in lives if (at := knee_cycle(each, life))]
    steps = sum(len(each.starts["capacity_step"]) for each, _ in lives)
    line = f"  {name}: {steps} steps; a knee on {len(fired)} of {len(lives)} cells"
    if fired:
        leads, shares = zip(*((lead, 100 * lead / life) for lead, life in fired), strict=True)
        low, middle, high = np.percentile(shares, [10, 50, 90])
        line += f", a median {np.median(leads):.0f} cycles ahead, or {middle:.0f} % of life"
        line += f" (10th to 90th percentile {low:.0f} to {high:.0f} %)"
    print(line)


def main():
    cells = read_data_folder(shared_folder())
    print("The smallest effect, on the cells that set it")
    for cell in cells:
        if cell.curve.name in TUNING_CELLS:
            for effect in (0.004, 0.005, 0.006, 0.007, 0.009, 0.012):
                tried = regeneration.RegenerationParameters(least_effect=effect)
                with patch.object(regeneration, "REGENERATION", tried):
                    figures = watch(cell.curve).regeneration_figures()
                print_regeneration(f"{cell.curve.name} at {effect:.1%}", figures)

    fleets = defaultdict(list)
    for cell in cells:
        fleets[cell.curve.fleet].append((watch(cell.curve), cell.life))
    print("Regeneration")
    for each, _ in fleets["nasa"] + fleets["calce"]:
        print_regeneration(each.curve.name, each.regeneration_figures())
    print("capacity_step and fade_accelerating")
    for fleet, lives in fleets.items():
        print_knees(fleet, lives)
    every = [pair for lives in fleets.values() for pair in lives]
    print_knees(
        "steady real cells", [(w, life) for w, life in every if fades_steadily(w.curve, life)]
    )
    others = read_data_folder(shared_folder() / "data/more-fleets")
    for fleet, own in groupby(others, lambda cell: cell.curve.fleet):
        print_knees(fleet, [(watch(cell.curve), cell.life) for cell in own])
    print_knees("simulated noisy lines", [(watch(curve), life) for curve, life in straight_lines()])


if __name__ == "__main__":
    main()
