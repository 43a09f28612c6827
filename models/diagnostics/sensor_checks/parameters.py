"""The sensor checks' tuned values. Those that depend on the chemistry are in its profile.

Voltages are one cell's, `_rate` is a C-rate, and `_share` is a share of the rated capacity.
"""

from msgspec import Struct

from models.units import DAY_S


class SensorFaultParameters(Struct, frozen=True, kw_only=True):
    # Sampling
    stride: int = 37
    """Samples between checks while all is well. A prime, so as not to lock on to a pulsed load."""
    unskipped_samples: int = 300
    """Wrong settings show at the start, so the first samples are all checked."""
    longest_step_s: float = 1000.0
    """A longer step is a gap. Slow loggers write every 15 minutes."""
    flowing_rate: float = 0.01
    """A smaller current may be no more than the sensor's offset."""

    # Single samples
    deepest_cell_v: float = 1.9
    """Lab tests discharge to 2.0 V."""
    limit_margin_v: float = 0.2
    """How far a reading may pass the battery's own `empty_v` and `full_v`."""
    sum_tolerance_v: float = 1.5
    sum_tolerance: float = 0.03
    """The cells' sum and the pack's voltage come from two converters, with wiring between them."""
    misfits_to_start: int = 20
    misfits_after_fitting: int = 60
    """A battery that has read right before is more likely to glitch than to be set up wrongly."""

    # Reversed current
    least_step_rate: float = 0.03
    least_jump_v: float = 0.002
    """Smaller steps of current and voltage are lost in noise."""
    steady_tolerance: float = 0.2
    """A current that stays within this part of itself is steady."""
    reversed_score: int = 25
    """A contradiction scores 1 and an agreement -2, so relaxation alone never gets here."""
    cleared_score: int = -10
    score_range: tuple[int, int] = (-20, 40)
    """Bounded, so that a long history does not hide a change of wiring."""
    misleading_score: int = 5
    """From here, the sign is too doubtful for the checks that rely on it."""

    # Stuck readings
    ripple_share: float = 0.08
    """A smaller net discharge may be ripple at float."""
    stuck_suspicion: float = 0.3
    """The part of the evidence for a stuck voltage from which no sample is skipped."""
    stuck_repeats: int = 20
    """In a sparse log, a few equal readings can be chance."""
    stuck_swings: int = 4
    """Two whole cycles of voltage, where one could be relaxation after a load."""
    changes_to_clear: int = 10
    """A reading that changes once may only have stuck at a new value."""

    # Cell count
    share_above_top: float = 0.2
    share_below_bottom: float = 0.45
    """The most that a cell can pass outside its working voltages. Cold, worn cells set these."""
    count_suspicion: float = 0.4
    """The part of that charge from which no sample is skipped."""
    quiet_s: float = 2 * DAY_S
    quiet_share: float = 2.0
    """The discharge, with no sign of a recurring fault, that ends it."""

    # Current scale
    impossible_run_share: float = 3.0
    """One unbroken run of this much charge. Less may be a bank that has been extended."""
    suspect_run_share: float = 1.3
    """From here no sample is skipped, and a fault stays on."""
    most_ohm_ah: float = 0.5
    """How far a current of 1C can move the voltage of a cold or worn cell."""
    light_rate: float = 0.25
    """Under a heavier load, a cold cell really may run down on little charge."""
    short_run_share: float = 0.2
    sound_run_share: float = 0.5
    """A run-down on less than the first is too short; one that passes the second is sound."""
    warm_c: float = 10.0
    """Resistance is judged only above this, since cold multiplies it."""
    clear_jump_v: float = 0.004
    jumps_per_fit: int = 10
    """Resistance is fitted to this many jumps of voltage that stand clear of noise."""
    bad_fits_to_start: int = 3
    bad_fits_s: float = 2 * DAY_S
    """A high resistance must last, because a cell that is nearly empty also shows one."""


CHECKS = SensorFaultParameters()
