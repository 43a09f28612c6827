"""The plain words for fault flags, the same whichever BMS raises them."""

from collections.abc import Sequence

CELL_HIGH = "cell voltage too high"
CELL_LOW = "cell voltage too low"
PACK_HIGH = "pack voltage too high"
PACK_LOW = "pack voltage too low"
CHARGER_HIGH = "charger voltage too high"
CELL_SPREAD = "cell voltages too far apart"
CHARGE_HOT = "too hot to charge"
CHARGE_COLD = "too cold to charge"
DISCHARGE_HOT = "too hot to discharge"
DISCHARGE_COLD = "too cold to discharge"
BATTERY_HOT = "battery too hot"
BATTERY_COLD = "battery too cold"
AMBIENT_HOT = "surroundings too hot"
AMBIENT_COLD = "surroundings too cold"
FET_HOT = "power switches too hot"
CHARGE_CURRENT = "charge current too high"
DISCHARGE_CURRENT = "discharge current too high"
SHORT_CIRCUIT = "short circuit"
SOC_LOW = "charge state low"
CHARGE_FET = "charge switch failed"
DISCHARGE_FET = "discharge switch failed"
VOLTAGE_SENSOR = "voltage sensing failed"
CURRENT_SENSOR = "current sensing failed"
TEMPERATURE_SENSOR = "temperature sensing failed"
CELL_FAULT = "cell fault"
FRONT_END = "measuring chip fault"
INTERNAL = "internal BMS fault"

LOW_VOLTAGE_CUTOFFS = frozenset({CELL_LOW, PACK_LOW})
"""The BMS has cut off the load, so the battery is empty. A warning of either does not count."""

NO_FAULT = ""
"""In a table of flags, one that tells of a normal state."""
FULL = NO_FAULT
"""Several makers list a full charge among their protections."""

FlagTable = Sequence[str | None]
"""Each flag's words, from bit 0 up. None, like a bit past the end, has no known meaning."""


def warning(fault: str) -> str:
    return f"{fault} (warning)"


def in_two_levels(*faults: str) -> tuple[str, ...]:
    """For flags that come in pairs: a warning, then the protection itself."""
    return tuple(words for fault in faults for words in (warning(fault), fault))


def raised(flags: int, table: FlagTable) -> tuple[str, ...]:
    words = []
    for bit in range(flags.bit_length()):
        if flags >> bit & 1:
            known = table[bit] if bit < len(table) else None
            words.append(f"fault flag {bit}" if known is None else known)
    return tuple(dict.fromkeys(filter(None, words)))
