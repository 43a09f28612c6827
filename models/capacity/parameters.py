"""Every tuned value of the capacity filter: its priors, its process noise and its reading noise.

Values named `_sd` are relative unless they carry a unit, and `_c_rate` is a share of the current
that would draw the rated capacity in an hour. Drifts grow as the square root of cycles or days.
"""

from msgspec import Struct


class SocFilterParameters(Struct, frozen=True):
    # Before any reading.
    capacity_share: float = 0.9
    """Of the rating: a battery that is being monitored is somewhere in its life."""
    capacity_sd: float = 0.25
    """Wide, as a sloped OCV curve soon shows the capacity, whatever the rating says."""
    plateau_capacity_sd: float = 0.11
    """LFP's bottom may never be seen. It ages little, so there the rating is evidence."""
    lost_lithium_sd: float = 0.07
    """Of the capacity, in an LFP battery of unknown age."""
    step_sd: float = 0.055
    """Of the place of LFP's step, which lies from 28 to 40 % below full in new cells, by make."""
    offset_c_rate: float = 0.004
    """Shunts and Hall sensors in BMSs. A dead band hides about as much."""
    imbalance_sd: float = 0.05
    """A current worked out from an inverter's power includes the inverter's losses."""
    cell_sd: float = 0.6
    """Of the resistances, the hysteresis and the diffusion, about their typical values."""
    diffusion_h: float = 0.05
    """At 1C the surface runs ahead by this share of the capacity."""
    ocv_sd_v_per_k: float = 0.0003
    """The size of lithium cells' entropic coefficients."""
    curve_bias_per_v: float = 2.0
    """The sd of `states.CURVE_BIAS` for each volt of the OCV curve's sd."""

    # Process noise.
    fade_sd_a_cycle: float = 0.003
    fade_sd_a_day: float = 0.0007
    """Together they follow a fade of 10 % a year with a lag of a few weeks."""
    lithium_share: float = 0.85
    """Of LFP's fade: lost lithium, which shortens the top alone. The rest is lost electrode."""
    longest_absence_days: float = 365.0
    """A clock that is set right jumps by years, in which the battery did not age."""
    drift_a_day: float = 0.015
    """Of the sensor's and the cell's unknowns, as a share of each one's prior sd."""
    count_sd: float = 0.01
    """What a sensor's noise and nonlinearity add to the count of one whole capacity."""
    gap_load_sd: float = 0.6
    """How far the load within a gap may differ from the load around it."""
    least_gap_use: float = 0.15
    """Even a vehicle that is always parked in its gaps may run on for a moment."""
    gap_memory_h: float = 3.0
    """The load around a gap says nothing of the load this much further in."""
    lost_gap_h: float = 48.0
    """A gap this long has probably hidden use, whatever the load around it."""
    gap_lost_probability: float = 0.02
    """That even a short one has: a gateway without a clock cannot tell its length."""
    lost_probability: float = 0.002
    """That the count goes wrong in any one interval."""
    bms_soc_sd: float = 0.007
    """Of the change in a charge state that is given in whole per cent."""

    # The cell's voltage.
    polarisation_s: float = 900.0
    hysteresis_share: float = 0.08
    """Of the capacity: the charge that takes a cell from one branch of its OCV to the other."""
    arrhenius_k: float = 45.0
    """Resistance and hysteresis grow e-fold for this much cooling (Plett's A123, 5 to 45 C)."""
    voltage_sd_v: float = 0.003
    """A reading's noise at rest."""
    curve_share: float = 0.7
    """Of the OCV curve's sd: the part that differs along the curve."""
    drop_sd: float = 0.2
    """The same two under load, as a share of the modelled drop."""
    soc_sd: float = 0.008
    """The lasting error in the position on the curve, at rest. Load adds `diffusion_h`."""
    reading_share: float = 0.02
    reading_h: float = 1.0
    prior_cycles: float = 2.0
    settling_sd: float = 0.06
    idle_c_rate: float = 0.004
    dilution: float = 1.0
    largest_error: float = 2.0
    prior_days: float = 10.0
    diffusion_sd: float = 0.6
    step_blur: float = 0.03
    hysteresis_sd: float = 0.35
    gap_lapse_h: float = 0.5
    error_share: float = 0.25
    error_h: float = 12.0
    """A lasting error is renewed by this much of the capacity moved, or this much time."""
    plateau_soc: float = 0.28
    """LFP's lower plateau reaches at least this far below the step."""
    stray_density: float = 0.02
    """Per volt: one reading in a hundred is anywhere within half a volt."""
    full_sd: float = 0.015
    """Of the state of charge of an LFP cell that looks full."""


FILTER = SocFilterParameters()
