"""A [[battery]] table: what the battery is, and where its readings come from."""

from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from edge.config.description import battery_of
from edge.config.hints import suggestion
from edge.config.mqtt import MqttConfig
from edge.config.source import with_source_resolved
from edge.config.values import Megabytes, Seconds, Text, check_name, convert_table, resolve_path
from edge.errors import UsageError
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.device import AUTO, DeviceSpec, TopicSpec
from models.bundle import DEFAULT_MODEL, shipped_models
from models.chemistry import CHEMISTRIES, Chemistry
from models.errors import ModelError
from models.forecast.registry import DEFAULT_METHOD, METHODS
from models.rating import describe_changes
from models.warranty import WarrantyTerms


class ChangeConfig(Struct, frozen=True, kw_only=True):
    date: date
    rated_ah: float
    note: Text | None = None


class BatteryConfig(Struct, frozen=True, kw_only=True):
    name: str
    port: Text
    chemistry: Chemistry
    rated_ah: float
    protocol: str = AUTO
    cells: int = 1
    eol_ah: float | None = None
    empty_v: float | None = None
    full_v: float | None = None
    rated_cycles: float | None = None
    initial_cycles: float = 0.0
    installed: date | None = None
    warranty: WarrantyTerms | None = None
    changes: tuple[ChangeConfig, ...] = ()
    model: Text = DEFAULT_MODEL
    method: str = DEFAULT_METHOD
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    baud: int | None = None
    address: int | None = None
    pack: int | None = None
    listen_only: bool = False
    instance: int | None = None
    base_topic: Text | None = None
    topics: dict[str, TopicSpec] = {}
    broker: MqttConfig | None = None
    """Filled in for every battery that is read from MQTT."""
    allow_handshake: bool = False
    pack_id: Text | None = None
    invert_current: bool = False
    poll_s: float = 1.0
    current_scale: float = 1.0
    capacity_scale: float = 1.0
    lost_after_s: Seconds | None = None
    """By default it follows how often the device speaks."""
    record_mb: Megabytes = 0.0
    capture_mb: Megabytes = 0.0

    @property
    def source_name(self) -> str:
        """Batteries with the same one share a source. On MQTT each has a connection of its own."""
        return f"{self.port} for {self.name}" if self.broker else self.port

    def device(self) -> DeviceSpec:
        return msgspec.convert(self, DeviceSpec, from_attributes=True)

    def monitor_settings(self) -> MonitorSettings:
        battery = battery_of(self)
        changes = ((each.date, each.rated_ah, each.note or "") for each in self.changes)
        return MonitorSettings(
            battery=battery,
            model=self.model,
            method=self.method,
            seed=self.seed,
            warranty=self.warranty and self.warranty.checked(),
            changes=describe_changes(battery, changes),
        )


def battery_table(
    table: dict[str, Any], number: int, folder: Path, mqtt: MqttConfig
) -> BatteryConfig:
    name = table.get("name")
    where = f"battery {name[:80]!r}: " if isinstance(name, str) else f"battery {number}: "
    table = with_source_resolved(dict(table), mqtt, folder, where)
    for key, choices in (("chemistry", CHEMISTRIES), ("method", METHODS)):
        if isinstance(word := table.get(key), str):
            table[key] = word.lower()
            if word.lower() not in choices:
                raise UsageError(f"{where}unknown {key} {word[:80]!r}: {suggestion(word, choices)}")
    if type(table.get("pack_id")) is int:
        table["pack_id"] = str(table["pack_id"])
    _check_inner_tables(table, where)
    battery = convert_table(table, BatteryConfig, where)
    check_name(battery.name, "the battery name")
    try:
        battery.monitor_settings()
    except ModelError as error:
        raise UsageError(f"{where}{error}") from error
    battery = replace(battery, protocol=battery.protocol.lower())
    return replace(battery, model=_model(battery.model, folder, where))


def _check_inner_tables(table: dict[str, Any], where: str) -> None:
    """Converting the whole would pass over their unknown keys."""
    if isinstance(terms := table.get("warranty"), dict):
        convert_table(terms, WarrantyTerms, f"{where}[battery.warranty]: ")
    changes = table.get("changes", [])
    if not (isinstance(changes, list) and all(isinstance(each, dict) for each in changes)):
        raise UsageError(f"{where}write each change as a table headed [[battery.changes]]")
    for change in changes:
        convert_table(change, ChangeConfig, f"{where}[[battery.changes]]: ")


def _model(name: str, folder: Path, where: str) -> str:
    shipped, path = shipped_models(), resolve_path(name, folder)
    if name in shipped:
        return name
    # Any other absent folder is one battery's fault, and must not stop the rest or an export.
    if get_close_matches(name.lower(), shipped) and not Path(path).exists():
        advice = suggestion(name, shipped)
        raise UsageError(f"{where}no folder or shipped model is named {name!r}: {advice}")
    return path
