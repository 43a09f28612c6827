"""One profile for each chemistry: every value that depends on it, with its source.

Voltages are one cell's. The sources are:

- *datasheets*: the limits that makers usually print for cells of that kind;
- *curves*: read off the measured slow discharges that the shipped OCV curves come from
  (About:Energy for LFP and NMC, Kollmeyer for NCA, NASA and CALCE for LCO);
- *judged*: an engineering margin, checked against those cells and the simulator.
"""

from typing import Literal, get_args

from msgspec import Struct
from msgspec.structs import replace

Chemistry = Literal["lfp", "nmc", "nca", "lco"]
CHEMISTRIES: tuple[Chemistry, ...] = get_args(Chemistry)
_OTHER_NAMES = {"lifepo4": "lfp", "ncm": "nmc"}


def chemistry_named(text: str) -> Chemistry | None:
    """As people write it, in any case."""
    name = _OTHER_NAMES.get(text.lower(), text.lower())
    return next((known for known in CHEMISTRIES if known == name), None)


class VoltageBands(Struct, frozen=True, kw_only=True):
    """What a sound sensor can read. All are judged, with wide margins round the curves."""

    top_v: float
    """No cell delivers much charge above this."""
    bottom_v: float
    """No cell takes much charge below this."""
    high_v: float
    """A cell that has reached this is well charged."""
    low_v: float
    """A cell that rests below this has delivered most of its charge."""
    swing_v: float
    """More than noise, relaxation at a steady current or a change of temperature can explain."""
    flat_share: float
    """The most that a cell can deliver within one step of a coarse voltmeter."""
    absurd_volts_a_c: float
    """No cell that is not cold has this much resistance; small hobby cells in holders come near."""


class CellLagLimits(Struct, frozen=True, kw_only=True):
    """How far a sound cell may lag the rest of its pack. All are judged."""

    lag_v: float
    knee_v: float
    widening: float
    """Volts of further lag allowed for each volt that the middle cell is below the knee."""
    top_v: float = 4.5
    """Above this, sound cells part."""
    slope_v: float = 4.5
    """Below this the curve slopes, so that a cell with less charge must show."""


class TypicalLife(Struct, frozen=True, kw_only=True):
    """When each cause alone would take a fifth of the capacity, at 25 C (datasheets, judged)."""

    calendar_years: float
    cycles: float
    knee_cycles: float
    log_sd: float = 0.85
    """How much makes of cell differ."""


class ChemistryProfile(Struct, frozen=True, kw_only=True):
    has_plateau: bool
    """The OCV is nearly flat over most of the range, and holds no charge above `full_v`."""
    empty_v: float
    """The default discharge cut-off (datasheets)."""
    full_v: float
    """The default for the least OCV of a full cell (curves)."""
    nominal_v: float
    """Typical in use (curves)."""
    working_v: tuple[float, float]
    """The range in which a battery in use is found (datasheets)."""
    highest_v: float
    """Beyond any charger's setting and any BMS's trip (judged)."""
    spent_v: float
    """At rest below this, under a tenth of the charge is left (curves)."""
    recovered_v: float
    """At rest above this, too much is left for the cell to have been empty (curves)."""
    knee_v: float
    """Gao et al.'s 3.9 V, or the voltage under load at the same state of charge (curves)."""
    hysteresis_v: float
    """How much higher a cell rests after a charge than after a discharge (judged)."""
    hysteresis_shape: tuple[tuple[float, float], ...] = ((0.0, 1.0), (1.0, 1.0))
    """A factor on that, by state of charge (for LFP, Plett's A123 cell at C/30 and 25 C)."""
    top_from_v: float = 4.0
    """The last stretch of a charge begins here (as in Wang et al. 2024)."""
    ocv_sd_v: float
    """How much the OCV curve differs from one make of cell to another (judged)."""
    informative_soc: float
    """A discharge from full to this state of charge shows the capacity well (curves)."""
    bands: VoltageBands
    cell_lag: CellLagLimits
    typical_life: TypicalLife


_LFP = ChemistryProfile(
    has_plateau=True,
    empty_v=2.5,
    full_v=3.38,
    nominal_v=3.3,
    working_v=(2.9, 3.65),
    highest_v=3.9,
    spent_v=3.15,
    recovered_v=3.23,
    knee_v=3.25,
    hysteresis_v=0.03,
    hysteresis_shape=((0.0, 1.2), (0.15, 1.2), (0.3, 1.6), (0.42, 1.0), (0.8, 0.8), (1.0, 0.8)),
    top_from_v=3.4,
    ocv_sd_v=0.007,
    informative_soc=0.12,
    bands=VoltageBands(
        top_v=3.42,
        bottom_v=3.19,
        high_v=3.38,
        low_v=3.25,
        swing_v=0.04,
        flat_share=0.7,
        absurd_volts_a_c=0.6,
    ),
    cell_lag=CellLagLimits(lag_v=0.05, knee_v=3.23, widening=4.0, top_v=3.36, slope_v=3.25),
    typical_life=TypicalLife(calendar_years=36, cycles=14_000, knee_cycles=22_000),
)
_NMC = ChemistryProfile(
    has_plateau=False,
    empty_v=2.7,
    full_v=4.14,
    nominal_v=3.8,
    working_v=(3.2, 4.22),
    highest_v=4.5,
    spent_v=3.45,
    recovered_v=3.6,
    knee_v=3.9,
    hysteresis_v=0.015,
    ocv_sd_v=0.012,
    informative_soc=0.3,
    bands=VoltageBands(
        top_v=4.35,
        bottom_v=3.42,
        high_v=4.05,
        low_v=3.6,
        swing_v=0.08,
        flat_share=0.3,
        absurd_volts_a_c=3,
    ),
    cell_lag=CellLagLimits(lag_v=0.07, knee_v=3.5, widening=2.0),
    typical_life=TypicalLife(calendar_years=18, cycles=6000, knee_cycles=13_000),
)
_NCA = replace(
    _NMC,
    empty_v=2.5,
    working_v=(3.1, 4.22),
    spent_v=3.35,
    recovered_v=3.55,
    hysteresis_v=0.025,
    cell_lag=replace(_NMC.cell_lag, knee_v=3.4),
)
_LCO = replace(
    _NMC,
    typical_life=TypicalLife(calendar_years=10, cycles=1800, knee_cycles=4500),
    spent_v=3.55,
    recovered_v=3.75,
    cell_lag=replace(_NMC.cell_lag, knee_v=3.72),
)
# A capacity table need not name its chemistry. These limits are wide enough for any.
_UNSTATED = replace(
    _LCO,
    typical_life=TypicalLife(calendar_years=24, cycles=8500, knee_cycles=16_000, log_sd=0.95),
    spent_v=_NMC.spent_v,
    hysteresis_v=0.02,
    bands=replace(
        _NMC.bands,
        bottom_v=_LFP.bands.bottom_v,
        low_v=_LFP.bands.low_v,
        flat_share=_LFP.bands.flat_share,
    ),
)

PROFILES: dict[Chemistry | None, ChemistryProfile] = {
    "lfp": _LFP,
    "nmc": _NMC,
    "nca": _NCA,
    "lco": _LCO,
    None: _UNSTATED,
}
