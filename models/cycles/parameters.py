"""The sample path's tuned values."""

from msgspec import Struct

from models.units import DAY_S


class TrackerParameters(Struct, frozen=True):
    """Shares are of the rated capacity, and voltages are one cell's."""

    point_share: float = 0.02
    """A point is kept for this much charge, which resolves every bend of an OCV curve."""
    point_s: float = 1800.0
    """And at least this often."""
    most_points: int = 128
    """In one episode, which bounds the memory."""
    reversal_share: float = 0.03
    """This much charged back ends a discharge; regenerative braking gives less."""
    settled_s: float = 300.0
    """A mode that has lasted this long gets a point at its end. Pulses get none."""
    watch_s: float = DAY_S
    """Of operation with no episode, after which one is closed for the daily message."""
    absence_s: float = 30 * DAY_S
    """The same on the calendar, for a battery that is seldom switched on."""
    full_s: float = 60.0
    """A cell must look full for this long, which a pulse of charge does not."""
    clearly_full_v: float = 0.04
    """So far above `full_v`, one sample of a slow logger is enough."""
    float_v: float = 0.03
    """A full LFP cell stays full this far below `full_v`, where chargers float it."""
    taper_c_rate: float = 0.1
    """Above this current a charge has not finished."""
    taper_v_per_c: float = 1.0
    """What that last current adds to the voltage, with a margin."""
    step_c_rate: float = 0.05
    """The least step in current whose step in voltage stands clear of the noise."""
    longest_step_s: float = 330.0
    """Over a longer interval the state of charge moves the voltage too."""
    least_drop_v: float = 0.005
    """At 1C. A voltage that moves less was read before the current stepped."""
    early_cut_off_v: float = 0.35
    """A BMS that cuts off this far above `empty_v` leaves more than the count's own error."""
    still_empty_v: float = 0.2
    """After a gap, a cell this far below spent has not been charged meanwhile."""


TRACKER = TrackerParameters()
