"""All that the sample path remembers between two samples.

Its structs are not tracked by the garbage collector, which makes their fields faster to set.
"""

import math

import msgspec
from msgspec import Struct, field

from models.cycles.empty import EmptyDetector
from models.cycles.episode import Points
from models.cycles.parameters import TRACKER
from models.cycles.reading import Reading
from models.cycles.sampling import SamplingInterval

DISCHARGING, RESTING, CHARGING = -1, 0, 1


class _HeldBms(Struct, frozen=True):
    soc_pct: float | None


class HeldSample(Struct, frozen=True):
    """A sample whose time does not follow on. The next one shows whether it was a stray."""

    time_s: float
    voltage_v: float
    current_a: float
    temperature_c: float | None
    load_current_a: float | None
    cells_v: tuple[float, ...]
    low_voltage_cutoff: bool
    cell_min_v: float | None = None
    cell_max_v: float | None = None
    bms: _HeldBms | None = None

    @classmethod
    def of(cls, sample: Reading) -> "HeldSample":
        return msgspec.convert(sample, cls, from_attributes=True)


class TrackerState(Struct, gc=False):
    # The last sample. `volts` is of the cell that is nearest its limit.
    time_s: float = -math.inf
    pack_v: float = 0.0
    volts: float = 0.0
    current_a: float = 0.0
    temperature_c: float | None = None
    bms_soc_pct: float | None = None
    held: HeldSample | None = None
    gap_marked: bool = False
    pace: SamplingInterval = field(default_factory=SamplingInterval)

    # Totals, as `Points` and `Episode` describe them.
    elapsed_s: float = 0.0
    net_ah: float = 0.0
    out_ah: float = 0.0
    variance_ah2: float = field(default=0.0, name="doubt_ah2")
    gap_s: float = 0.0
    zero_s: float = 0.0
    loaded_s: float = 0.0
    load_current_s: float = 0.0
    step_va: float = 0.0
    step_a2: float = 0.0

    mode: int = RESTING
    mode_since_s: float = 0.0
    top_s: float = 0.0
    """How long the cell has looked full."""
    empty: EmptyDetector = field(default_factory=EmptyDetector, name="watch")
    emptied: bool = False
    """It reached empty, and has not been charged since."""
    peak_ah: float = 0.0
    trough_ah: float = 0.0
    trough_s: float = 0.0

    # The open episode, and its last point.
    points: Points = field(default_factory=Points)
    point_ah: float = 0.0
    point_s: float = 0.0
    volt_seconds: float = 0.0
    next_point_s: float = 0.0
    next_watch_s: float = TRACKER.watch_s
    absent_s: float = 0.0
    """In gaps, since the watch was last set."""
    rejected: dict[str, int] = {}
