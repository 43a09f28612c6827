"""Home Assistant's MQTT discovery: one device a battery, reading the ordinary messages."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import msgspec

from edge import __version__
from edge.mqtt.topics import Topics
from edge.views.wording import alarm_name
from models.battery import Battery
from models.finding import ALARM_KINDS, AlarmKind
from models.forecast.interface import Status
from models.warranty import WarrantyVerdict

_LONGEST_STATE = 255


@dataclass(frozen=True)
class _Sensor:
    key: str
    name: str
    unit: str | None = None
    decimals: int | None = None
    """Given for every number."""
    device_class: str | None = None
    icon: str | None = None
    diagnostic: bool = False
    options: tuple[str, ...] | None = None
    """Given for a key that is one of a few words."""


_SENSORS = {
    "health": (
        _Sensor("soh_pct", "Health", "%", 1, icon="battery-heart-variant"),
        _Sensor("capacity_ah", "Capacity", "Ah", 2, icon="battery-high"),
        _Sensor("capacity_sd_ah", "Capacity uncertainty", "Ah", 2, icon="plus-minus"),
        _Sensor("cycle", "Cycles", "cycles", 1, icon="counter"),
        _Sensor("rul_cycles", "Cycles left", "cycles", 0, icon="battery-sync"),
        _Sensor("rul_low_cycles", "Cycles left at least", "cycles", 0, icon="battery-sync"),
        _Sensor("rul_high_cycles", "Cycles left at most", "cycles", 0, icon="battery-sync"),
        _Sensor("rul_days", "Days left", "d", 0, "duration"),
        _Sensor("rul_low_days", "Days left at least", "d", 0, "duration"),
        _Sensor("rul_high_days", "Days left at most", "d", 0, "duration"),
        _Sensor("eol_date", "Replacement date", device_class="date"),
        _Sensor("status", "Status", icon="list-status", options=get_args(Status)),
        _Sensor("reason", "Reason", icon="information-outline"),
        _Sensor("age_days", "Age", "d", 0, "duration"),
        _Sensor("calendar_share_pct", "Ageing by time", "%", 0, icon="calendar-clock"),
        _Sensor("throughput_kwh", "Energy delivered", "kWh", 0, icon="lightning-bolt"),
        _Sensor("advice", "Advice", icon="lightbulb-on-outline"),
        _Sensor("advice_years_gained", "Years to gain", "years", 1, icon="calendar-plus"),
        _Sensor("warranty_verdict", "Warranty", icon="shield", options=get_args(WarrantyVerdict)),
        _Sensor("warranty_risk_pct", "Warranty risk", "%", 0, icon="shield-alert"),
        _Sensor("warranty_end_date", "Warranty end", device_class="date"),
        _Sensor("cell_finding", "Cell finding", icon="scale-balance"),
        _Sensor("weakest_cell", "Weakest cell", icon="battery-alert-variant-outline"),
        _Sensor("recoverable_ah", "Recoverable by balancing", "Ah", 1, icon="battery-plus"),
        _Sensor("bms_capacity_ah", "BMS capacity", "Ah", 1, icon="chip", diagnostic=True),
        _Sensor(
            "bms_implied_capacity_ah", "BMS implied capacity", "Ah", 1, icon="chip", diagnostic=True
        ),
        _Sensor("resistance_ohm", "Resistance", "Ω", 4, icon="omega", diagnostic=True),
        _Sensor("cell_spread_v", "Cell spread", "V", 3, "voltage", diagnostic=True),
    ),
    "telemetry": (
        _Sensor("voltage_v", "Voltage", "V", 2, "voltage"),
        _Sensor("current_a", "Current", "A", 2, "current"),
        _Sensor("temperature_c", "Temperature", "°C", 1, "temperature"),
        _Sensor("cell_min_v", "Lowest cell", "V", 3, "voltage", diagnostic=True),
        _Sensor("cell_max_v", "Highest cell", "V", 3, "voltage", diagnostic=True),
        _Sensor("bms_soc_pct", "BMS charge", "%", 0, "battery"),
    ),
}
_BANK_SENSORS = (
    _Sensor("weakest_pack", "Weakest pack", icon="battery-alert-variant-outline"),
    _Sensor("silent_packs", "Silent packs", icon="lan-disconnect"),
)
_PACK_SENSORS = (
    _Sensor("capacity_share_pct", "share of capacity", "%", 1, icon="chart-pie"),
    _Sensor("current_share_pct", "share of current", "%", 1, icon="current-dc"),
)
_BANK_FLAGS: tuple[AlarmKind, ...] = (
    "end_of_life_near",
    "end_of_life",
    "telemetry_lost",
    "pack_not_sharing",
)
_PACKS_ONLY = (
    "advice",
    "warranty",
    "cell_",
    "weakest_cell",
    "recoverable",
    "bms_",
    "temperature",
)
"""The beginnings of the keys that are always null for a bank."""


def discovery_topic(discovery_prefix: str, gateway: str, name: str) -> str:
    """An empty retained message here removes the battery from Home Assistant."""
    return f"{discovery_prefix}/device/{_device_id(gateway, name)}/config"


def discovery_payload(
    topics: Topics, name: str, battery: Battery, packs: Sequence[str] = ()
) -> bytes:
    """To be published retained. A bank names its `packs`."""
    device_id = _device_id(topics.gateway, name)
    device_name = f"{topics.gateway} {name}"
    components = {
        sensor.key: _sensor(sensor, topics.of(name, leaf))
        for leaf, sensors in _SENSORS.items()
        for sensor in sensors
        if not (packs and sensor.key.startswith(_PACKS_ONLY))
    }
    flags = _BANK_FLAGS if packs else ALARM_KINDS
    components |= {kind: _problem_flag(kind, topics, name) for kind in flags}
    components |= _bank_components(topics, name, packs) if packs else {}
    for key, component in components.items():
        slug = re.sub("[^a-z0-9]+", "_", f"{device_name} {component['name']}".lower()).strip("_")
        component["default_entity_id"] = f"{component['platform']}.{slug}"
        component["unique_id"] = f"{device_id}_{key}"
    chemistry = (battery.chemistry or "lithium").upper()
    return msgspec.json.encode(
        {
            "device": {
                "identifiers": [device_id],
                "name": device_name,
                "model": f"{battery.rated_ah:g} Ah {chemistry}, {battery.cells}S",
            },
            "origin": {"name": "fadewatch", "sw_version": __version__},
            "availability": [{"topic": topics.status}, {"topic": topics.of(name, "status")}],
            "availability_mode": "all",
            "components": components,
        }
    )


def _bank_components(topics: Topics, name: str, packs: Sequence[str]) -> dict[str, dict[str, Any]]:
    components = {each.key: _sensor(each, topics.of(name, "health")) for each in _BANK_SENSORS}
    for index, pack in enumerate(packs):
        for sensor in _PACK_SENSORS:
            named = replace(sensor, name=f"{pack} {sensor.name}")
            component = _sensor(named, topics.of(name, "packs"), f"value_json[{index}]")
            components[f"{_escape(pack)}_{sensor.key}"] = component
    return components


def _device_id(gateway: str, name: str) -> str:
    return f"fadewatch_{_escape(gateway)}_{_escape(name)}"


def _escape(name: str) -> str:
    """Only letters, digits, `_` and `-` are allowed. Different names must keep different ids."""
    return re.sub("[^A-Za-z0-9]", lambda match: f"-{ord(match[0]):x}-", name)


def _sensor(sensor: _Sensor, topic: str, holder: str = "value_json") -> dict[str, Any]:
    # A message that an older release left on the broker lacks the newer keys.
    value = f"{holder}.get('{sensor.key}')"
    if sensor.key in ("reason", "advice", "silent_packs"):
        value = f"({value}[:{_LONGEST_STATE}] if {value} else none)"
    settings = {
        "platform": "sensor",
        "name": sensor.name,
        "state_topic": topic,
        "value_template": _template(value),
        "device_class": "enum" if sensor.options else sensor.device_class,
        "unit_of_measurement": sensor.unit,
        "state_class": None if sensor.decimals is None else "measurement",
        "suggested_display_precision": sensor.decimals,
        "options": sensor.options,
        "icon": sensor.icon and f"mdi:{sensor.icon}",
        "entity_category": "diagnostic" if sensor.diagnostic else None,
    }
    return {key: setting for key, setting in settings.items() if setting is not None}


def _problem_flag(kind: AlarmKind, topics: Topics, name: str) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "platform": "binary_sensor",
        "name": alarm_name(kind),
        "state_topic": topics.of(name, "alarms"),
        "value_template": _template(f"('ON' if value_json.{kind} else 'OFF')"),
        "device_class": "problem",
    }
    if kind in ("telemetry_lost", "sensor_fault"):
        # These say why a battery is offline, so they must not go unavailable with it.
        settings["availability"] = [{"topic": topics.status}]
    return settings


def _template(value: str) -> str:
    """None shows as unknown, as it should when a retained message has been cleared."""
    return f"{{{{ {value} if value_json is defined else none }}}}"
