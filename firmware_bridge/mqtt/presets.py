"""The topics of each known publisher. A new publisher needs one table here."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from firmware_bridge.device import TopicSpec
from firmware_bridge.mqtt.parameters import PARAMETERS
from firmware_bridge.units import ZERO_C_IN_K

TOPICS = "topics"
"""The protocol under which the user's own table is the preset."""

TIME, VOLTAGE, CURRENT, POWER = "time_s", "voltage_v", "current_a", "power_w"
HEARTBEAT = "heartbeat"
"""Any message on its topic shows that the publisher lives."""
AGE = "age_s"
"""How old the publisher says that its values are."""
COLUMNS = (
    *(TIME, VOLTAGE, CURRENT, POWER, "temperature_c", "load_current_a"),
    *("cell_min_v", "cell_max_v", "bms_soc_pct", "bms_cycles", HEARTBEAT, AGE),
)
CELL_COLUMN = re.compile(r"cell([1-9]\d{0,2})_v")


@dataclass(frozen=True, eq=False)
class TopicRow:
    column: str
    leaf: str
    """The topic, after the battery's base topic."""
    path: tuple[str, ...] = ()
    """Into the payload's JSON."""
    scale: float = 1.0
    offset: float = 0.0
    max_age_s: float | None = None


@dataclass(frozen=True)
class Preset:
    name: str
    bases: tuple[str, ...]
    """What one battery's topics start with. A + stands for the part that its owner names."""
    rows: tuple[TopicRow, ...]
    """Of several rows for a column, the first that has a value is used."""

    def at(self, base_topic: str) -> "Preset":
        """For one battery only."""
        separator = "" if base_topic.endswith(("/", "_")) else "/"
        return replace(self, bases=(base_topic + separator,))

    def filters(self) -> set[str]:
        """To subscribe to. MQTT's + can only stand for a whole level."""
        topics = (base + row.leaf for base in self.bases for row in self.rows)
        return {re.sub(r"[^/]*\+[^/]*", "+", topic) for topic in topics}


def _row(column: str, place: str, scale: float = 1.0, offset: float = 0.0) -> TopicRow:
    leaf, _, path = place.partition("#")
    return TopicRow(column, leaf, tuple(path.split(".")) if path else (), scale, offset)


def _periodic(*rows: TopicRow) -> tuple[TopicRow, ...]:
    """For a publisher that repeats its values, so that one that stops coming is stale."""
    ages_s = dict.fromkeys((VOLTAGE, CURRENT), PARAMETERS.periodic_age_s)
    return tuple(
        replace(row, max_age_s=ages_s.get(row.column, PARAMETERS.slow_age_s)) for row in rows
    )


def user_preset(topics: Mapping[str, TopicSpec]) -> Preset:
    rows = (
        replace(_row(column, spec.topic, spec.scale, spec.offset), max_age_s=spec.max_age_s)
        for column, spec in topics.items()
    )
    return Preset(TOPICS, ("",), tuple(rows))


VENUS = Preset(
    "venus",
    ("N/+/battery/+/",),
    (
        _row(VOLTAGE, "Dc/0/Voltage#value"),
        _row(CURRENT, "Dc/0/Current#value"),
        _row("temperature_c", "Dc/0/Temperature#value"),
        _row("bms_soc_pct", "Soc#value"),
        _row("cell_min_v", "System/MinCellVoltage#value"),
        _row("cell_max_v", "System/MaxCellVoltage#value"),
        # These two topics belong to the whole system; venus.py gives each battery its share.
        _row(VOLTAGE, "Batteries#voltage"),
        _row(CURRENT, "Batteries#current"),
        _row("temperature_c", "Batteries#temperature"),
        _row("bms_soc_pct", "Batteries#soc"),
        _row(HEARTBEAT, "heartbeat"),
    ),
)
_SOLAR_ASSISTANT = Preset(
    "solar-assistant",
    ("solar_assistant/battery_+/",),
    (
        _row(VOLTAGE, "voltage/state"),
        _row(CURRENT, "current/state"),
        _row("temperature_c", "temperature/state"),
        _row("bms_soc_pct", "state_of_charge/state"),
        _row("cell_min_v", "cell_voltage_-_lowest/state"),
        _row("cell_max_v", "cell_voltage_-_highest/state"),
        _row("bms_cycles", "cycles/state"),
    ),
)
_ESPHOME = Preset(
    "esphome",  # With the sensor names of esphome-jk-bms's examples.
    ("+/sensor/", "+/sensor/+_"),
    _periodic(
        _row(VOLTAGE, "total_voltage/state"),
        _row(CURRENT, "current/state"),
        _row("temperature_c", "temperature_sensor_1/state"),
        _row("bms_soc_pct", "state_of_charge/state"),
        _row("bms_soc_pct", "capacity_remaining/state"),  # Its name in older setups.
        _row("cell_min_v", "min_cell_voltage/state"),
        _row("cell_max_v", "max_cell_voltage/state"),
        *(_row(f"cell{n}_v", f"cell_voltage_{n}/state") for n in range(1, 33)),
    ),
)
_BATMON = Preset(
    "batmon",  # With the sign of the add-on's default, invert_current on.
    ("+/",),
    _periodic(
        _row(VOLTAGE, "soc/total_voltage"),
        _row(CURRENT, "soc/current"),
        _row("temperature_c", "temperatures/1"),
        _row("bms_soc_pct", "soc/soc_percent"),
        _row("cell_min_v", "cell_voltages/min"),
        _row("cell_max_v", "cell_voltages/max"),
        *(_row(f"cell{n}_v", f"cell_voltages/{n}") for n in range(1, 33)),
    ),
)
_SIGNALK = Preset(
    "signalk",
    ("vessels/self/electrical/batteries/+/",),
    _periodic(
        _row(VOLTAGE, "voltage"),
        _row(CURRENT, "current"),
        _row("temperature_c", "temperature", offset=-ZERO_C_IN_K),
        _row("bms_soc_pct", "capacity/stateOfCharge", scale=100),
    ),
)
_OPENDTU = Preset(
    "opendtu",
    ("+/battery/",),
    _periodic(
        _row(VOLTAGE, "voltage"),
        _row(CURRENT, "current"),
        _row("temperature_c", "temperature"),
        _row("bms_soc_pct", "stateOfCharge"),
        _row("cell_min_v", "CellMinMilliVolt", scale=0.001),
        _row("cell_max_v", "CellMaxMilliVolt", scale=0.001),
        _row(AGE, "dataAge"),  # It goes on publishing after the battery has fallen silent.
    ),
)
_BATTERY_EMULATOR = Preset(
    "battery-emulator",
    ("+/", "+/+/"),
    _periodic(
        _row(VOLTAGE, "info#battery_voltage"),
        _row(CURRENT, "info#battery_current"),
        _row("temperature_c", "info#temperature_max"),
        _row("bms_soc_pct", "info#SOC_real"),  # SOC is stretched over a window of the owner's.
        _row("cell_min_v", "info#cell_min_voltage"),
        _row("cell_max_v", "info#cell_max_voltage"),
    ),
)

PRESETS = {
    preset.name: preset
    for preset in (
        VENUS,
        _SOLAR_ASSISTANT,
        _ESPHOME,
        _BATMON,
        _SIGNALK,
        _OPENDTU,
        _BATTERY_EMULATOR,
    )
}
