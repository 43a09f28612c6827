"""The error in the current sensor's gain, which no voltage and no count can reveal.

Where much more charge is read in than out, the capacity's sd is widened for it.
"""

import math

from msgspec import Struct

from models.capacity import states
from models.capacity.soc_filter import SocFilter
from models.capacity.trace import Trace
from models.stats import clamp


class GainParameters(Struct, frozen=True):
    gain_sd: float = 0.004
    """A calibrated shunt's."""
    ordinary_excess: float = 0.03
    """A battery takes this much more charge than it gives, at most."""
    largest_excess: float = 0.11
    """Beyond a further this much, only an offset explains it."""
    blame: float = 0.5
    """Where all days are alike, an offset and a wrong gain in either direction look the same."""


GAIN = GainParameters()


def gain_sd(known: SocFilter, life: Trace, rated_ah: float) -> float:
    """Relative. It grows with the excess of the charge read in over that read out."""
    offset_ah = known.mean[states.OFFSET] * (life.elapsed_s[-1] - life.zero_s[-1]) / 3600
    excess = known.mean[states.IMBALANCE] + offset_ah / (life.out_ah[-1] + rated_ah)
    suspect = clamp(abs(excess) - GAIN.ordinary_excess, 0.0, GAIN.largest_excess)
    return math.hypot(GAIN.gain_sd, GAIN.blame * suspect)
