"""The filter's state of charge along an episode, as the stress counter takes it."""

import numpy as np

from models.capacity.parameters import REPORT
from models.capacity.trace import Trace, Vector, diffs
from models.stress import UsePoint


def use_points(
    trace: Trace, path: Vector, full_soc: float, cells: int, end_s: float
) -> list[UsePoint]:
    """One for each point but the first. `path` is as `SocFilter.run` gives it."""
    soc = np.clip(path[:, 0] / full_soc, 0, 1).astype(object)
    temperature_c = trace.temperature_c[1:].astype(object)
    soc[path[:, 1] >= REPORT.known_soc_sd] = temperature_c[np.isnan(trace.temperature_c[1:])] = None
    columns = (
        trace.clock_s[1:] + (end_s - trace.clock_s[-1]),
        soc,
        temperature_c,
        diffs(trace.net_ah + trace.out_ah),
        diffs(trace.out_ah),
        trace.segments[0] * cells,
    )
    return list(map(UsePoint, *(column.tolist() for column in columns)))
