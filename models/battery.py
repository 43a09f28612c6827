"""What is known of a battery before any telemetry arrives."""

import math
from datetime import date

from msgspec import Struct

from models.chemistry import PROFILES, Chemistry, ChemistryProfile
from models.errors import ModelError
from models.units import day_start_s

DEFAULT_EOL_FRACTION = 0.8
MAX_CELLS = 512
RATED_AH_LIMITS = (1e-6, 1e6)
MAX_CYCLES = 1e6
FIRST_INSTALLED = date(1991, 1, 1)
"""No lithium-ion battery was sold before."""


class Battery(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A battery with every default filled in; make one with `describe_battery`.

    `empty_v` and `full_v` are one cell's. Cycles everywhere count from the start of monitoring,
    so the battery's age is a cycle plus `initial_cycles`.
    """

    rated_ah: float
    eol_ah: float
    chemistry: Chemistry | None
    cells: int
    empty_v: float
    full_v: float
    rated_cycles: float | None
    initial_cycles: float
    installed_s: float | None = None
    """When it entered service, in Unix time. None stands for its first reading."""

    @property
    def profile(self) -> ChemistryProfile:
        return PROFILES[self.chemistry]


def describe_battery(
    rated_ah: float,
    *,
    eol_ah: float | None = None,
    chemistry: Chemistry | None = None,
    cells: int = 1,
    empty_v: float | None = None,
    full_v: float | None = None,
    rated_cycles: float | None = None,
    initial_cycles: float = 0.0,
    installed: date | None = None,
) -> Battery:
    """Fill in the defaults, and raise `ModelError` for a figure that cannot be right."""
    if eol_ah is None:
        eol_ah = DEFAULT_EOL_FRACTION * rated_ah
    if empty_v is None:
        empty_v = PROFILES[chemistry].empty_v
    if full_v is None:
        full_v = PROFILES[chemistry].full_v

    if not 0 < rated_ah < math.inf:
        raise ModelError(f"rated_ah must be a number above 0, not {rated_ah:g}")
    least_ah, most_ah = RATED_AH_LIMITS
    if not least_ah <= rated_ah <= most_ah:
        raise ModelError(f"rated_ah must be from {least_ah:f} to {most_ah:,.0f}, not {rated_ah:g}")
    if not 0 < eol_ah < rated_ah:
        raise ModelError(f"eol_ah must lie between 0 and rated_ah ({rated_ah:g}), not {eol_ah:g}")
    if not 1 <= cells <= MAX_CELLS:
        raise ModelError(f"cells must be from 1 to {MAX_CELLS}, not {cells}")
    for name, volts in (("empty_v", empty_v), ("full_v", full_v)):
        if not 1.5 <= volts <= 4.6:
            raise ModelError(f"{name} is one cell's voltage, from 1.5 to 4.6, not {volts:g}")
    if empty_v >= full_v:
        raise ModelError(f"empty_v ({empty_v:g}) must be below full_v ({full_v:g})")
    if rated_cycles is not None and not 1 <= rated_cycles <= MAX_CYCLES:
        raise ModelError(f"rated_cycles must be from 1 to {MAX_CYCLES:,.0f}, not {rated_cycles:g}")
    if not 0 <= initial_cycles <= MAX_CYCLES:
        raise ModelError(
            f"initial_cycles must be from 0 to {MAX_CYCLES:,.0f}, not {initial_cycles:g}"
        )
    if installed is not None and installed < FIRST_INSTALLED:
        raise ModelError(f"installed must be in {FIRST_INSTALLED.year} or later, not {installed}")

    return Battery(
        rated_ah=float(rated_ah),
        eol_ah=float(eol_ah),
        chemistry=chemistry,
        cells=cells,
        empty_v=float(empty_v),
        full_v=float(full_v),
        rated_cycles=None if rated_cycles is None else float(rated_cycles),
        initial_cycles=float(initial_cycles),
        installed_s=day_start_s(installed) if installed else None,
    )
