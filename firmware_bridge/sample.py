"""One reading of a battery, the same whichever device or file it came from."""

import math

from msgspec import Struct

NO_TIME = -math.inf
"""The `time_s` of a sample whose device has no clock; the gateway then stamps it."""
HIGHEST_CELL_V = 5.5
"""No lithium cell reads more, which tells cell voltages from other numbers."""
PROBE_RANGE_C = (-40.0, 125.0)
"""An input with no probe reads -40 or -60 C, or off the top of the scale."""


def is_unix_time(time_s: float) -> bool:
    """From September 2001 on. Smaller times are seconds elapsed; larger ones are past year 9000."""
    return 1e9 < time_s < 2.5e11


def checked_cell_v(volts: float | None) -> float | None:
    """None for a mark such as 0 or 65.535, which a BMS sends in place of a reading."""
    return volts if volts is not None and 0 < volts <= HIGHEST_CELL_V else None


def checked_soc_pct(pct: float | None) -> float | None:
    """None for a mark such as 255."""
    return pct if pct is not None and 0 <= pct <= 100 else None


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
