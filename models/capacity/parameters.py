"""The tuned values of the capacity filter (priors, process and reading noise), and of its report.

Values named `_sd` are relative unless they carry a unit, shares are of the capacity, and a
`_c_rate` is a share of the current that would draw the rated capacity in an hour.
"""

from msgspec import Struct


class SocFilterParameters(Struct, frozen=True):
    # Before any reading.
    capacity_share: float = 0.88
    """Of the rating: a battery that is being monitored is somewhere in its life."""
    capacity_sd: float = 0.25
    """Wide, as a sloped OCV curve soon shows the capacity, whatever the rating says."""
    plateau_capacity_sd: float = 0.09
    """LFP's bottom may never be seen. It ages little, so there the rating is evidence."""
    lost_lithium_sd: float = 0.07
    """In an LFP battery of unknown age."""
    step_sd: float = 0.07
    """Of the place of LFP's step, which lies from 28 to 45 % below full in new cells, by make."""
    reserve: float = 0.015
    """Under the usual load a cell with a sloped curve reaches `empty_v` with this much left."""
    curve_bias_sd: float = 0.03
    """What another make's OCV curve does to the capacity, however long it is watched."""
    offset_c_rate: float = 0.004
    """The offset of the shunts and Hall sensors in BMSs. A dead band hides about as much."""
    imbalance_sd: float = 0.05
    """A current worked out from an inverter's power includes the inverter's losses."""
    cell_sd: float = 0.3
    """Of the hysteresis and the diffusion, and of the resistance that load steps show."""
    diffusion_h: float = 0.05
    """At 1C the particles' surface runs ahead of their bulk by this share."""
    ocv_sd_v_per_k: float = 0.0003
    """The size of lithium cells' entropic coefficients."""
    prior_days: float = 10.0
    """A model's errors repeat with every cycle, and would in time outweigh any prior. So the priors
    of the weakly observed states count again with each cycle, and after so many days."""

    # Process noise. It grows as the square root of cycles or days.
    fade_sd_a_cycle: float = 0.003
    fade_sd_a_day: float = 0.0007
    """Together they follow a fade of 10 % a year with a lag of a few weeks."""
    settling_sd: float = 0.06
    """More in the first cycles, so that a wrong first guess at the plateau can be undone."""
    lithium_share: float = 0.85
    """Of LFP's fade: lost lithium, which shortens the top alone. The rest is lost electrode."""
    drift_a_day: float = 0.015
    """Of the sensor's and the cell's unknowns, as a share of each one's prior sd."""
    count_sd: float = 0.01
    """What a sensor's noise and nonlinearity add to the count of one whole capacity."""
    longest_absence_days: float = 365.0
    """A clock that is set right jumps by years, in which the battery did not age."""
    lost_probability: float = 0.002
    """That the count goes wrong in any one interval."""

    # The cell's voltage.
    polarisation_s: float = 900.0
    """The time constant of the slow part of the voltage drop."""
    step_memory: float = 0.7
    """The weight that earlier load steps keep in the resistance, with each episode."""
    hysteresis_share: float = 0.08
    """The charge that takes a cell from one branch of its OCV to the other."""
    arrhenius_k: float = 45.0
    """Resistance and hysteresis grow e-fold for this much cooling (Plett's A123, 5 to 45 C)."""
    step_blur: float = 0.03
    """The cells of a pack pass LFP's step this far apart."""
    plateau_soc: float = 0.22
    """LFP's lower plateau reaches about this far below the step."""
    knee_soc: float = 0.2
    """Here the curve has bent 40 mV below that plateau, more than a load or the cold can feign."""
    voltage_sd_v: float = 0.003
    """A reading's noise at rest."""
    relaxing_sd_v: float = 0.08
    """Off the charger, a full LFP cell sinks to its plateau in hours, with no charge drawn."""
    drop_sd: float = 0.2
    """Its noise under load, and again its lasting error, as a share of the modelled drop."""
    curve_share: float = 0.6
    """Of the OCV curve's sd: the part that differs along the curve, and is a lasting error."""
    soc_sd: float = 0.008
    """The lasting error in the position on the curve, at rest. Load adds `diffusion_h`."""
    error_share: float = 0.25
    error_h: float = 24.0
    """A lasting error is renewed by this much charge moved, or this much time."""
    reading_share: float = 0.02
    reading_h: float = 1.0
    """The same for a whole reading. Closer points count as parts of one."""
    stray_density: float = 0.02
    """Per volt: one reading in a hundred is anywhere within half a volt."""
    full_sd: float = 0.015
    """Of the state of charge of an LFP cell that looks full."""


FILTER = SocFilterParameters()


class ReportParameters(Struct, frozen=True):
    """For what is reported beside the capacity. None of it moves the filter."""

    largest_recharge: float = 0.25
    """A discharge from full to empty with less charging on the way is exactly one cycle."""
    most_of_rating: float = 1.1
    """No new battery holds more."""
    calibration_sd: float = 0.02
    """A capacity that is surer than this has no calibration left to come."""
    known_soc_sd: float = 0.2
    """A less sure state of charge is little better than its prior, and is not counted as stress."""
    held_v: float = 0.015
    """Within this of its highest voltage, a charger is holding the voltage."""
    landmark_sd: float = 0.06
    """The charge down to LFP's step or knee is given once it is surer than the rating makes it."""
    bms_memory: float = 0.9
    """The weight that a BMS's earlier charge states keep, for each unit of new sum of squares."""
    bms_least_squares: float = 0.03
    """The sum of squares of one sweep over a fifth of the range."""


REPORT = ReportParameters()
