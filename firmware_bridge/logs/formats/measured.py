"""The columns of a foreign log besides its time, and their way into common units and sign."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace

from firmware_bridge.logs.errors import FileError
from firmware_bridge.logs.inference import units
from firmware_bridge.logs.inference.missing import ChargeStates, cell_extreme_v
from firmware_bridge.logs.inference.probes import mean_celsius, probe_columns
from firmware_bridge.logs.inference.sign import (
    check_stated_sign,
    is_one_signed,
    signed_by_state,
    signed_by_voltage,
)
from firmware_bridge.logs.inference.units import Series, scaled
from firmware_bridge.logs.options import Warn
from firmware_bridge.logs.parsing.columns import Column, Header
from firmware_bridge.logs.parsing.names import SCALES
from firmware_bridge.logs.parsing.table import Table
from firmware_bridge.logs.readings import Readings

_SIGNS = {"charge-positive": 1.0, "discharge-positive": -1.0}
_QUANTITIES = {"soc": "share", "probe": "temperature", "cell": "voltage"}


def measured_columns(header: Header) -> dict[str, Column]:
    """By role: the voltage, then the current or power. Cells and probes are numbered."""
    # A maker's repeats, such as BioLogic's I and <I>, are of one battery.
    found = {"voltage": header.require("voltage", either=header.maker is not None)}
    found |= _flow_columns(header)
    for role in ("load_current", "cell_min", "cell_max", "soc"):
        if (column := header.find(role)) and column != found.get("current"):
            found[role] = column
    found |= {f"probe{place}": column for place, column in enumerate(probe_columns(header))}
    return found | {f"cell{place}": column for place, column in enumerate(header.cells())}


def quantity_of(role: str) -> str:
    word = re.sub(r"^(?:discharge|load)_|_m..$|\d+$", "", role)
    return _QUANTITIES.get(word, word)


def _flow_columns(header: Header) -> dict[str, Column]:
    """One column of current or else of power, or one for each direction."""
    if header.is_flagged("power"):
        return {"power": header.require("power")}
    current = header.find("current")
    charge, discharge = header.find("charge_current"), header.find("discharge_current")
    if charge and discharge and current in (charge, discharge):
        return {"current": charge, "discharge_current": discharge}
    # A charger's or a load's current is only a part of the battery's.
    is_vague = current and header.ranked("current")[0][0] > 1 and "bat" not in current.name.lower()
    if not current or is_vague:
        if header.has("power") and (not current or "bat" in header.require("power").name.lower()):
            return {"power": header.require("power")}
        charge, discharge = header.find("charge_power"), header.find("discharge_power")
        if charge and discharge:
            return {"power": charge, "discharge_power": discharge}
    return {"current": header.require("current", either=header.maker is not None)}


@dataclass(frozen=True)
class MeasuredColumns:
    header: Header
    series: dict[str, Series]
    """By the roles of `measured_columns`, and perhaps `state`."""

    def readings(self, table: Table, time_s: Sequence[float], warn: Warn) -> Readings:
        options, series = table.options, self.series
        volts = units.voltage_unit(series["voltage"], options.voltage_unit, warn)
        voltage_v = scaled(series["voltage"].values, SCALES[volts])
        if power := series.get("power"):
            signed = Series(power.column, self._signed("power", table, warn))
            amperes, current_a = "A", units.current_from_power(signed, voltage_v, warn)
        else:
            current = series["current"]
            if table.maker and table.maker.bare_units_are_si and not current.column.unit:
                current = Series(replace(current.column, unit="A"), current.values)
            amperes = units.current_unit(current, options.rated_ah, volts == "mV", warn)
            current_a = scaled(self._signed("current", table, warn), SCALES[amperes])
        load, cells = series.get("load_current"), self._numbered("cell")
        while cells and not any(value > 0 for value in cells[-1].values):
            cells.pop()  # A logger's slots beyond the last cell.
        return Readings(
            time_s,
            voltage_v,
            current_a,
            mean_celsius(self.header, self._numbered("probe"), warn),
            scaled(load.values, SCALES[load.column.unit or amperes]) if load else (),
            list(map(units.cell_volts, cells)),
            cell_extreme_v(series["cell_min"].values) if "cell_min" in series else (),
            cell_extreme_v(series["cell_max"].values) if "cell_max" in series else (),
            ChargeStates()(units.percent(series["soc"])) if "soc" in series else (),
        )

    def _numbered(self, word: str) -> list[Series]:
        return [each for role, each in self.series.items() if role.removeprefix(word).isdigit()]

    def _signed(self, role: str, table: Table, warn: Warn) -> Sequence[float]:
        """The current or the power, positive when charging."""
        voltage, flow = self.series["voltage"].values, self.series[role].values
        if discharge := self.series.get(f"discharge_{role}"):
            if discharge.column.unit != self.series[role].column.unit:
                raise FileError(f"the charge and discharge {role}s must have the same unit")
            both = zip(flow, discharge.values, strict=True)
            return array("d", (abs(into) - abs(out) for into, out in both))
        flag, state = _SIGNS.get(table.options.current_sign or ""), self.series.get("state")
        # No one sign fits a current that is unsigned, and whose states go both ways.
        states = state.values if state else ()
        by_state = states and (not flag or (is_one_signed(flow) and {1, -1} <= set(states)))
        if by_state and (signed := signed_by_state(flow, states)):
            return array("d", signed)
        if self.header.has_clean_names and not (flag or table.options.current_column):
            check_stated_sign(voltage, flow, warn)
            return flow
        return signed_by_voltage(voltage, flow, table.maker, flag, warn)
