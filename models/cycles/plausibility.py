"""Readings that no lithium battery can give, whatever their checksum says."""

from models.battery import Battery
from models.cycles.reading import Reading

LOWEST_CELL_V = 1.0
HIGHEST_CELL_V = 4.8
_COLDEST_C = -40.0
_HOTTEST_C = 110.0
_HIGHEST_C_RATE = 25.0
# Only small batteries reach that rate. No bank passes both of these.
_HIGHEST_A = 2000.0
_HIGHEST_BANK_C_RATE = 3.0


class Plausibility:
    """The open ranges in which a pack's voltage and current lie."""

    __slots__ = ("highest_a", "highest_v", "lowest_v")

    def __init__(self, battery: Battery) -> None:
        self.lowest_v = LOWEST_CELL_V * battery.cells
        self.highest_v = HIGHEST_CELL_V * battery.cells
        self.highest_a = min(
            _HIGHEST_C_RATE * battery.rated_ah,
            max(_HIGHEST_A, _HIGHEST_BANK_C_RATE * battery.rated_ah),
        )

    def fault(self, sample: Reading) -> str | None:
        """Why the sample is rejected; None for a good one."""
        if not self.lowest_v < sample.voltage_v < self.highest_v:
            return "implausible_voltage"
        if not abs(sample.current_a) < self.highest_a:
            return "implausible_current"
        return None


def plausible_temperature(reading_c: float | None, previous_c: float | None) -> bool:
    """A missing probe reads -40, or exactly 0, which is believed only after a cold reading."""
    if reading_c is None or not _COLDEST_C < reading_c < _HOTTEST_C:
        return False
    return reading_c != 0 or (previous_c is not None and abs(previous_c) < 5)
