"""Tells an empty cell from one that only sags under a pulse."""

from msgspec import Struct

from models.battery import Battery

NEAR_EMPTY_V = 0.02

_LOAD_MEMORY = 0.25
_STEADY_RATIO = 1.25
_LEVEL_RATIO = 2.2
_STEADY_S = 30.0
_LEVEL_S = 60.0
_EVEN_SHARE = 0.12
_RESTLESS_S = 20.0
_LONGEST_PULSE_S = 150.0
_ENDED_S = 60.0
_GLITCH_V = 0.6
_STEEPEST_V = 15.0
_LEVEL_SHARE = 0.04


class EmptyLimits:
    __slots__ = ("empty_v", "memory_ah", "near_v", "rated_ah", "recovered_v", "spent_v")

    def __init__(self, battery: Battery) -> None:
        self.empty_v = battery.empty_v
        self.near_v = battery.empty_v + NEAR_EMPTY_V
        self.spent_v = max(battery.profile.spent_v, battery.empty_v + 0.15)
        self.recovered_v = max(battery.profile.recovered_v, battery.empty_v + 0.4)
        self.rated_ah = battery.rated_ah
        self.memory_ah = _LOAD_MEMORY * battery.rated_ah


class EmptyDetector(Struct):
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
        if abs(load_a - self.level_a) > _LEVEL_SHARE * load_a:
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
        return self.touched_s is not None and elapsed_s - self.touched_s >= _ENDED_S

    def _near_empty(
        self, limits: EmptyLimits, elapsed_s: float, volts: float, load_a: float, drawn_ah: float
    ) -> bool:
        sustained = elapsed_s - self.loaded_since_s >= _STEADY_S
        spent = self.light_v <= limits.spent_v
        level = elapsed_s - self.level_since_s >= _LEVEL_S
        # The voltage lags, so a pulse that is dying away still has it down.
        self.sag_a = load_a if self.below_since_s is None else max(self.sag_a, load_a)
        usual = self.sag_a <= (_LEVEL_RATIO if level else _STEADY_RATIO) * self.load_a
        # One low reading out of the blue waits for a second.
        gradual = self.loaded_v - volts < _GLITCH_V + _STEEPEST_V * drawn_ah / limits.rated_ah
        self.touched_s = elapsed_s
        self.touched_steadily = spent or (sustained and usual and gradual)
        if volts > limits.empty_v:
            self.below_since_s = None
            return False
        if self.below_since_s is None:
            self.below_since_s = elapsed_s
        below_s = elapsed_s - self.below_since_s
        # Under a restless load even a usual current is a pulse, until it has lasted.
        lasted = level or self.ripple_a <= _EVEN_SHARE * self.load_a or below_s >= _RESTLESS_S
        return below_s >= _LONGEST_PULSE_S or (
            usual and gradual and lasted and (sustained or spent)
        )
