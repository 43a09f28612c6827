"""The capacity that the BMS believes in: counted charge over the change in its charge state."""

import numpy as np
from msgspec import Struct

from models.capacity.parameters import REPORT
from models.capacity.trace import Trace


class BmsImpliedCapacity(Struct):
    """A least-squares slope over the recent stretches without a gap. It is relayed, never fused."""

    soc_squares: float = 0.0
    products_ah: float = 0.0

    @property
    def capacity_ah(self) -> float | None:
        if self.soc_squares < REPORT.bms_least_squares or self.products_ah <= 0:
            return None
        return self.products_ah / self.soc_squares

    def add(self, trace: Trace) -> None:
        if np.isnan(trace.bms_soc_pct).all():
            return
        for run in trace.runs():
            # At either end a BMS's figure waits, or jumps to meet the voltage.
            counting = (run.bms_soc_pct > 2) & (run.bms_soc_pct < 97)
            soc = run.bms_soc_pct[counting] / 100
            soc -= soc.sum() / max(len(soc), 1)
            kept = REPORT.bms_memory ** float(soc @ soc)
            self.soc_squares = kept * self.soc_squares + float(soc @ soc)
            self.products_ah = kept * self.products_ah + float(soc @ run.net_ah[counting])
