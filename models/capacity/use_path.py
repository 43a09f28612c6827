"""The filter's state of charge along an episode, as the stress counter takes it."""

import numpy as np

from models.capacity.trace import Trace, Vector, steps
from models.cycles.stress import UsePoint

_KNOWN_SOC_SD = 0.2


def use_points(
    trace: Trace, path: Vector, full_soc: float, cells: int, end_s: float
) -> list[UsePoint]:
    """One for each point but the first. `path` is as `SocFilter.run` gives it."""
    soc = np.clip(path[:, 0] / full_soc, 0, 1).astype(object)
    temperature_c = trace.temperature_c[1:].astype(object)
    soc[path[:, 1] >= _KNOWN_SOC_SD] = temperature_c[np.isnan(trace.temperature_c[1:])] = None
    columns = (
        trace.clock_s[1:] + (end_s - trace.clock_s[-1]),
        soc,
        temperature_c,
        steps(trace.net_ah + trace.out_ah),
        steps(trace.out_ah),
        trace.segments[0] * cells,
    )
    return list(map(UsePoint, *(column.tolist() for column in columns)))
