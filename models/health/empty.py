"""Tells an empty cell from one that only sags under a pulse."""

from msgspec import Struct

from models.battery import Battery

NEAR_EMPTY_V = 0.02

# A lightly loaded cell below this has under a tenth of its charge left.
SPENT_V = {"lfp": 3.15, "nmc": 3.45, "nca": 3.35, "lco": 3.55, None: 3.45}
_LOAD_MEMORY = 0.25
_STEADY_RATIO = 1.25
_STEADY_S = 30.0
_ENDED_S = 60.0
_GLITCH_V = 0.6
_LEVEL_SHARE = 0.1


class EmptyLimits:
    __slots__ = ("empty_v", "memory_ah", "near_v", "spent_v")

    def __init__(self, battery: Battery) -> None:
        self.empty_v = battery.empty_v
        self.near_v = battery.empty_v + NEAR_EMPTY_V
        self.spent_v = max(SPENT_V[battery.chemistry], battery.empty_v + 0.15)
        self.memory_ah = _LOAD_MEMORY * battery.rated_ah


class EmptyWatch(Struct):
    """Times are of operation, and currents are positive here."""

    load_a: float = 0.0
    """The load under which the last quarter of the charge went."""
    drawn_ah: float = 0.0
    level_a: float = 0.0
    level_since_s: float = 0.0
    loaded_since_s: float = 0.0
    loaded_v: float = 0.0
    recovered_v: float = 0.0
    """The voltage when the load was last light."""
    below_since_s: float | None = None
    touched_s: float | None = None
    """When a load last took the cell near empty, if no load has been carried since."""
    touched_steadily: bool = False

    def start_load(self, elapsed_s: float, rested_v: float) -> None:
        self.loaded_since_s = self.level_since_s = elapsed_s
        self.recovered_v = rested_v

    def under_load(
        self, limits: EmptyLimits, elapsed_s: float, volts: float, load_a: float, drawn_ah: float
    ) -> bool:
        """Take a discharging sample, and say whether the cell is now empty."""
        light = load_a < 0.5 * self.load_a
        if light:
            self.loaded_since_s = elapsed_s
            self.recovered_v = volts
        if abs(load_a - self.level_a) > _LEVEL_SHARE * load_a:
            self.level_a, self.level_since_s = load_a, elapsed_s
        if volts <= limits.near_v:
            empty = self._near_empty(limits, elapsed_s, volts, load_a)
        else:
            empty = False
            self.below_since_s = None
            if not light:
                self.touched_s = None
        self.loaded_v = volts
        if drawn_ah:
            self.load_a += (load_a - self.load_a) * drawn_ah / (drawn_ah + self.drawn_ah)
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
        self, limits: EmptyLimits, elapsed_s: float, volts: float, load_a: float
    ) -> bool:
        sustained = elapsed_s - self.loaded_since_s >= _STEADY_S
        spent = self.recovered_v <= limits.spent_v
        level = elapsed_s - self.level_since_s >= 2 * _STEADY_S
        usual = level or load_a <= _STEADY_RATIO * self.load_a
        self.touched_s = elapsed_s
        self.touched_steadily = spent or (sustained and usual)
        if volts > limits.empty_v:
            self.below_since_s = None
            return False
        if self.below_since_s is None:
            self.below_since_s = elapsed_s
        if elapsed_s - self.below_since_s >= 4 * _STEADY_S:
            return True
        # One low reading out of the blue waits for a second.
        gradual = self.loaded_v - volts < _GLITCH_V
        return usual and gradual and (sustained or spent)
