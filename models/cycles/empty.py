"""Tells an empty cell from one that only sags under a pulse."""

from msgspec import Struct

from models.battery import Battery


class EmptyParameters(Struct, frozen=True):
    """Voltages are one cell's."""

    near_v: float = 0.02
    """This close to `empty_v`, a load that then stops may have been cut off."""
    least_spent_v: float = 0.15
    least_recovered_v: float = 0.4
    """Above `empty_v`, for a user who has set that higher than the chemistry's own limits."""
    load_memory: float = 0.25
    """The usual load is that of this last share of the rated capacity."""
    steady_s: float = 30.0
    steady_ratio: float = 1.25
    """A load that has lasted this long, within this ratio of the usual one, is no pulse."""
    level_s: float = 60.0
    level_share: float = 0.04
    level_ratio: float = 2.2
    """Nor is a heavier one, if it has stayed this long within this share of itself."""
    even_share: float = 0.12
    restless_s: float = 20.0
    """Under a load with more ripple than this share, the cell must stay low for this long."""
    longest_pulse_s: float = 150.0
    """A cell that stays low for longer is empty under any load."""
    ended_s: float = 60.0
    """A pause this long ends the load."""
    glitch_v: float = 0.6
    steepest_v: float = 15.0
    """A larger fall in one sample is a glitch: a fixed part, and one for each rated capacity."""


_EMPTY = EmptyParameters()


class EmptyLimits:
    __slots__ = ("empty_v", "memory_ah", "near_v", "rated_ah", "recovered_v", "spent_v")

    def __init__(self, battery: Battery) -> None:
        self.empty_v = battery.empty_v
        self.near_v = battery.empty_v + _EMPTY.near_v
        self.spent_v = max(battery.profile.spent_v, battery.empty_v + _EMPTY.least_spent_v)
        self.recovered_v = max(
            battery.profile.recovered_v, battery.empty_v + _EMPTY.least_recovered_v
        )
        self.rated_ah = battery.rated_ah
        self.memory_ah = _EMPTY.load_memory * battery.rated_ah


class EmptyDetector(Struct, gc=False):
    """Times are of operation, and currents are positive here."""

    load_a: float = 0.0
    """The load under which the last quarter of the charge went."""
    ripple_a: float = 0.0
    """The load's mean deviation from that."""
    drawn_ah: float = 0.0
    level_a: float = 0.0
    level_since_s: float = 0.0
    loaded_since_s: float = 0.0
    loaded_v: float = 0.0
    light_v: float = 0.0
    """The voltage when the load was last light."""
    below_since_s: float | None = None
    sag_a: float = 0.0
    """The heaviest load since the cell fell below empty."""
    touched_s: float | None = None
    """When a load last took the cell near empty, if no load has been carried since."""
    touched_steadily: bool = False

    def start_load(self, elapsed_s: float, rested_v: float) -> None:
        self.loaded_since_s = self.level_since_s = elapsed_s
        self.light_v = rested_v

    def under_load(
        self, limits: EmptyLimits, elapsed_s: float, volts: float, load_a: float, drawn_ah: float
    ) -> bool:
        """Take a discharging sample, and say whether the cell is now empty."""
        light = load_a < 0.5 * self.load_a
        if light:
            self.loaded_since_s = elapsed_s
            self.light_v = volts
        if abs(load_a - self.level_a) > _EMPTY.level_share * load_a:
            self.level_a, self.level_since_s = load_a, elapsed_s
        if volts <= limits.near_v:
            empty = self._near_empty(limits, elapsed_s, volts, load_a, drawn_ah)
        else:
            empty = False
            self.below_since_s = None
            if not light:
                self.touched_s = None
        self.loaded_v = volts
        if drawn_ah:
            share = drawn_ah / (drawn_ah + self.drawn_ah)
            self.load_a += share * (load_a - self.load_a)
            self.ripple_a += share * (abs(load_a - self.load_a) - self.ripple_a)
            if self.drawn_ah < limits.memory_ah:
                self.drawn_ah += drawn_ah
        return empty

    def ended_near_empty(self, limits: EmptyLimits, volts: float) -> bool:
        """Whether a discharge that stops here, with the cell at `volts`, has emptied it."""
        if self.touched_s is None:
            return False
        return self.touched_steadily or limits.near_v < volts <= limits.spent_v

    def load_has_ended(self, elapsed_s: float) -> bool:
        return self.touched_s is not None and elapsed_s - self.touched_s >= _EMPTY.ended_s

    def _near_empty(
        self, limits: EmptyLimits, elapsed_s: float, volts: float, load_a: float, drawn_ah: float
    ) -> bool:
        sustained = elapsed_s - self.loaded_since_s >= _EMPTY.steady_s
        spent = self.light_v <= limits.spent_v
        level = elapsed_s - self.level_since_s >= _EMPTY.level_s
        # The voltage lags, so a pulse that is dying away still has it down.
        self.sag_a = load_a if self.below_since_s is None else max(self.sag_a, load_a)
        usual = self.sag_a <= (_EMPTY.level_ratio if level else _EMPTY.steady_ratio) * self.load_a
        # One low reading out of the blue waits for a second.
        steepest_v = _EMPTY.glitch_v + _EMPTY.steepest_v * drawn_ah / limits.rated_ah
        gradual = self.loaded_v - volts < steepest_v
        self.touched_s = elapsed_s
        self.touched_steadily = spent or (sustained and usual and gradual)
        if volts > limits.empty_v:
            self.below_since_s = None
            return False
        if self.below_since_s is None:
            self.below_since_s = elapsed_s
        below_s = elapsed_s - self.below_since_s
        # Under a restless load even a usual current is a pulse, until it has lasted.
        lasted = (
            level
            or self.ripple_a <= _EMPTY.even_share * self.load_a
            or below_s >= _EMPTY.restless_s
        )
        return below_s >= _EMPTY.longest_pulse_s or (
            usual and gradual and lasted and (sustained or spent)
        )
