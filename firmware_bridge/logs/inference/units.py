"""Brings columns to volts, amperes and degrees Celsius, also where a file names no unit."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass

from firmware_bridge.logs.errors import FileError, quoted
from firmware_bridge.logs.inference.voltage_response import usual_current
from firmware_bridge.logs.options import Warn
from firmware_bridge.logs.parsing.columns import Column
from firmware_bridge.logs.parsing.names import SCALES
from firmware_bridge.units import ZERO_C_IN_K

_MAX_PACK_V = 1200.0
_MAX_CELL_V = 100.0
_SURELY_AMPERES = 100.0
_HIGHEST_C_RATE = 12.0
_IMPOSSIBLE_C_RATE = 30.0
_CELSIUS = (-40.0, 60.0)


@dataclass(frozen=True)
class Series:
    column: Column
    values: Sequence[float]


def scaled(values: Sequence[float], factor: float) -> Sequence[float]:
    if factor == 1:
        return values
    # Rounding gives 3712.3 mV exactly the value that 3.7123 V has.
    return array("d", (float(f"{value * factor:.15g}") + 0.0 for value in values))


def quantile(values: Sequence[float], share: float = 0.5) -> float:
    """A quantile, from at most a few thousand of the values; NaN if there is none."""
    some = sorted(filter(math.isfinite, values[:: len(values) // 2000 + 1]))
    return some[int(share * len(some))] if some else math.nan


def voltage_unit(voltage: Series, flag: str | None, warn: Warn) -> str:
    """Some Maccor exports hold millivolts under `Volts`, so the size has the last word."""
    column = voltage.column
    if not flag and column.unit != "mV" and quantile(voltage.values, 0.9) > _MAX_PACK_V:
        warn(f"{quoted(column.name)} is too high for volts: read as mV (see --voltage-unit)")
        return "mV"
    return column.unit or "V"


def cell_volts(cell: Series) -> Sequence[float]:
    return scaled(cell.values, SCALES["mV" if quantile(cell.values) > _MAX_CELL_V else "V"])


def percent(share: Series) -> Sequence[float]:
    """A column with no unit that stays within 1 holds fractions."""
    is_fraction = not share.column.unit and quantile(share.values, 0.99) <= 1
    return scaled(share.values, 100 if is_fraction else 1)


def current_unit(current: Series, rated_ah: float | None, millivolts: bool, warn: Warn) -> str:
    if current.column.unit:
        return current.column.unit
    name, usual = quoted(current.column.name), usual_current(current.values)
    if rated_ah and usual > _IMPOSSIBLE_C_RATE * rated_ah:
        unit = "mA"
    elif usual <= (_HIGHEST_C_RATE * rated_ah if rated_ah else _SURELY_AMPERES * (not millivolts)):
        unit = "A"
    else:
        raise FileError(
            f"{name} has no unit, and {usual:.4g} could be A or mA: "
            "give --current-unit A or --current-unit mA"
        )
    warn(f"{name} has no unit: read as {unit}, going by its size (see --current-unit)")
    return unit


def current_from_power(power: Series, voltage_v: Sequence[float], warn: Warn) -> Sequence[float]:
    name, unit = quoted(power.column.name), power.column.unit
    # Hardly any logger runs on so little that this would be watts.
    if unit is None and 0 < max(map(abs, power.values)) < quantile(voltage_v):
        raise FileError(f"{name} has no unit, and could be W or kW: give --power-unit")
    assumed = "" if unit else ", read as W (see --power-unit)"
    warn(f"the current is worked out from the voltage and {name}{assumed}")
    pairs = zip(scaled(power.values, SCALES[unit or "W"]), voltage_v, strict=True)
    return array("d", (float(f"{watts / volts:.7g}") if volts > 0 else 0 for watts, volts in pairs))


def celsius(temperature: Series, warn: Warn) -> Sequence[float]:
    """Nothing, if the unit cannot be told: the monitor can do without a temperature."""
    unit, values = temperature.column.unit, temperature.values
    if unit == "F":
        return array("d", (round((value - 32) / 1.8, 6) for value in values))
    if unit == "K":
        return array("d", (round(value - ZERO_C_IN_K, 6) for value in values))
    if unit == "mC":
        return scaled(values, 1e-3)
    usual = quantile(values)
    if unit is None and (usual < _CELSIUS[0] or usual > _CELSIUS[1]):
        warn(
            f"{quoted(temperature.column.name)} has no unit, and {usual:.4g} is unlikely in "
            "Celsius: left out (see --temperature-unit)"
        )
        return ()
    return values
