"""KCCPF on B0006, taught by B0005 alone, beside Gao et al.: python -m tests.tools.accuracy.kccpf"""

import msgspec
import numpy as np

from edge.fleet.data_folder import read_data_folder
from models.bundle import Model
from models.forecast.predictor import RulPredictor
from models.observation import Observation
from models.training.fade_prior import train_fade_prior
from tests.support import shared_folder

EOL_AH = 1.38
STARTS = (40, 80)
PUBLISHED_ERRORS = {"kccpf": (6, 9), "pf": (10, 13)}


def forecasts(curves, method, seeds=20):
    """For each start: the true RUL, and each seed's median, low and high, as (seeds, 3)."""
    model = Model("B0005", train_fade_prior([curves["B0005"]], None, 0))
    cell = curves["B0006"]
    life = cell.cycles[np.argmax(cell.capacity_ah < EOL_AH)]
    battery = msgspec.structs.replace(cell.battery, eol_ah=EOL_AH)
    figures = {start: [] for start in STARTS}
    for seed in range(seeds):
        predictor = RulPredictor(battery, model, method, seed)
        for cycle, capacity_ah in zip(cell.cycles, cell.capacity_ah[: STARTS[-1]], strict=False):
            predictor.observe(Observation(cycle, capacity_ah))
            if cycle in figures:
                now = predictor.prognosis()
                figures[cycle].append((now.rul_cycles, now.rul_low_cycles, now.rul_high_cycles))
    return [(life - start, np.array(figures[start])) for start in STARTS]


def main():
    curves = {cell.curve.name: cell.curve for cell in read_data_folder(shared_folder())}
    for method, published in PUBLISHED_ERRORS.items():
        rows = zip(STARTS, published, forecasts(curves, method), strict=True)
        for start, theirs, (truth, figures) in rows:
            errors = abs(figures[:, 0] - truth)
            median, low, high = np.median(figures, axis=0)
            held = ((figures[:, 1] <= truth) & (truth <= figures[:, 2])).sum()
            print(
                f"{method} from {start}: true {truth:.0f}, forecast {median:.0f} "
                f"[{low:.0f}, {high:.0f}], median error {np.median(errors):.1f} "
                f"({errors.min():.1f} to {errors.max():.1f}; Gao {theirs}), "
                f"interval holds for {held} of {len(errors)} seeds"
            )


if __name__ == "__main__":
    main()
