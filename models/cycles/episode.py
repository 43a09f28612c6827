"""What the sample path hands to the capacity estimator: the samples, thinned to a few points."""

from typing import Literal

from msgspec import Struct

FULL = 1
EMPTY = 2
AFTER_GAP = 4
"""Charge may have moved unseen between the point before and this one."""
CUT_OFF = 8
"""With EMPTY: the BMS cut off while the cell was still well above `empty_v`."""

REST_C_RATE = 0.01
"""A lighter current than this is rest."""

DEEP_SHARE = 0.15
"""Of the rated capacity. A shorter charge or discharge says too little to be read by itself."""

Ending = Literal["empty", "discharge", "watch", "overflow", "end"]


class Points(Struct):
    """Columns of equal length. Counters run from the start of monitoring; volts are one cell's."""

    elapsed_s: list[float] = []
    """Time of operation, which stands still in a gap."""
    net_ah: list[float] = []
    out_ah: list[float] = []
    doubt_ah2: list[float] = []
    """The variance that the spacing of the samples has added to the count."""
    voltage_v: list[float] = []
    mean_v: list[float] = []
    """Over the time since the point before."""
    current_a: list[float] = []
    temperature_c: list[float | None] = []
    marks: list[int] = []
    """A sum of FULL, EMPTY, AFTER_GAP and CUT_OFF."""
    gap_s: list[float] = []
    """Time spent in gaps."""
    zero_s: list[float] = []
    """Time for which the current read exactly zero, as it does within a sensor's dead band."""
    bms_soc_pct: list[float | None] = []

    def __post_init__(self) -> None:
        if missing := len(self.marks) - len(self.gap_s):  # Format 1 lacks the last three columns.
            self.gap_s, self.zero_s = [0.0] * missing, [0.0] * missing
            self.bms_soc_pct = [None] * missing


class Episode(Struct, frozen=True, kw_only=True):
    """The use since the episode before."""

    time_s: float
    """Of its last sample."""
    ended: Ending
    """`empty` and `discharge` close a discharge, complete or partial. `watch` comes after a day
    without either, or when a gap cuts short the use after a deep charge. `overflow` comes when
    there is no room for more points, and `end` when a log ends."""
    points: Points
    discharging: bool = False
    """A discharge is under way, and a later episode will close it."""
    loaded_s: float = 0.0
    """How long the battery's current has shown a load, since it was last full."""
    load_current_s: float = 0.0
    """The same by the load's own current sensor, where there is one."""
    step_va: float = 0.0
    step_a2: float = 0.0
    """Sums of dV dI and dI dI over the load steps: their ratio is the pack's resistance."""
