"""One reading of a battery, the same whichever device or file it came from."""

import math

from msgspec import Struct

NO_TIME = -math.inf
"""The `time_s` of a sample whose device has no clock; the gateway then stamps it."""


def is_unix_time(time_s: float) -> bool:
    """From September 2001 on. Smaller times are seconds elapsed; larger ones are past year 9000."""
    return 1e9 < time_s < 2.5e11


class BmsReport(Struct, frozen=True, kw_only=True):
    """What a BMS says about itself. It is relayed, and never taken as truth."""

    soc_pct: float | None = None
    capacity_ah: float | None = None
    cycles: int | None = None
    faults: tuple[str, ...] | None = None
    """Active faults in plain words; None when the device does not report them."""


class Sample(Struct, frozen=True, gc=False):
    """The whole pack's voltage, and its current, which is positive when charging."""

    time_s: float
    voltage_v: float
    current_a: float
    temperature_c: float | None = None
    load_current_a: float | None = None
    cells_v: tuple[float, ...] = ()
    low_voltage_cutoff: bool = False
    pack_id: str | None = None
    bms: BmsReport | None = None
    cell_min_v: float | None = None
    """The lowest and highest cell, from a source that gives these in place of `cells_v`."""
    cell_max_v: float | None = None
