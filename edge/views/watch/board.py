"""The latest that a broker has said of each battery. Anyone may have published it."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from edge.mqtt.topics import OFFLINE, ONLINE
from edge.pipeline.messages import is_above_rating
from edge.views.urgency import urgency

MOST_ROWS = 100_000
LONGEST_PAYLOAD = 65_536
LONGEST_TOPIC = 1024
_MOST_ALARMS = 32
_PRESENCE = {ONLINE: True, OFFLINE: False, b"": None}

T = TypeVar("T")


class BoardHealth(Struct, frozen=True):
    """The part of a `health` message that is shown. Other releases may send more, or less."""

    status: str | None = None
    soh_pct: float | None = None
    capacity_ah: float | None = None
    capacity_sd_ah: float | None = None
    rul_cycles: float | None = None
    rul_low_cycles: float | None = None
    rul_high_cycles: float | None = None
    rul_days: float | None = None
    rul_low_days: float | None = None
    rul_high_days: float | None = None
    eol_date: str | None = None
    reason_code: str | None = None
    warranty_verdict: str | None = None
    weakest_pack: str | None = None
    model: str | None = None


class BoardTelemetry(Struct, frozen=True):
    voltage_v: float | None = None
    current_a: float | None = None


class BoardModel(Struct, frozen=True):
    """The part of a gateway's `diagnostics` that tells which model it runs."""

    model: str | None = None
    model_version: int | None = None
    model_error: str | None = None


class _AlarmChange(Struct):
    kind: str
    active: bool


@dataclass
class BoardRow:
    gateway: str
    battery: str
    """Empty for a gateway that has not named a battery."""
    gateway_online: bool | None = None
    online: bool | None = None
    health: BoardHealth = field(default_factory=BoardHealth)
    telemetry: BoardTelemetry = field(default_factory=BoardTelemetry)
    deployed: BoardModel = field(default_factory=BoardModel)
    alarms: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        return f"{self.gateway}/{self.battery}" if self.battery else self.gateway

    @property
    def is_offline(self) -> bool:
        return self.gateway_online is False or self.online is False

    @property
    def trusted(self) -> BoardHealth:
        """During a sensor fault the retained figures may come from the faulty readings."""
        return (
            BoardHealth(model=self.health.model) if "sensor_fault" in self.alarms else self.health
        )

    @property
    def is_worn_out(self) -> bool:
        if "sensor_fault" in self.alarms:
            return False
        return self.health.status == "end_of_life" or "end_of_life" in self.alarms

    @property
    def is_in_trouble(self) -> bool:
        # Unlike a report's verdict on past data, a live view counts `telemetry_lost` too.
        alarmed = bool(self.alarms - {"regeneration"})
        return self.is_worn_out or alarmed or is_above_rating(self.health)

    def rank(self) -> tuple[Any, ...]:
        """Sorts the worst first."""
        return (
            not self.is_worn_out,
            not self.is_in_trouble,
            not (self.is_offline or self.is_in_trouble),
            urgency(self.trusted),
            self.name,
        )


class Board:
    def __init__(self, prefix: str) -> None:
        self.ignored = 0
        self._prefix = f"{prefix}/"
        self._gateways: dict[str, bool | None] = {}
        self._models: dict[str, BoardModel] = {}
        self._rows: dict[tuple[str, str], BoardRow] = {}

    def take(self, topic: str, payload: bytes) -> None:
        """Note a message, or count it as ignored."""
        try:
            if len(payload) > LONGEST_PAYLOAD or len(topic) > LONGEST_TOPIC:
                raise ValueError("too long")
            *names, leaf = topic.removeprefix(self._prefix).split("/")
            if leaf == "diagnostics":
                _put(self._models, names[0], _decode(payload, BoardModel))
            elif len(names) == 1:
                self._note_gateway(names[0], _PRESENCE[payload])
            else:
                self._note_battery(names[0], names[1], _changes(leaf, payload))
        except (msgspec.MsgspecError, ValueError, LookupError, RecursionError):
            self.ignored += 1

    def rows(self, containing: str = "") -> list[BoardRow]:
        """Worst first."""
        bare = self._gateways.keys() - {gateway for gateway, _ in self._rows}
        rows = [*self._rows.values(), *(BoardRow(gateway, "") for gateway in bare)]
        for row in rows:
            row.gateway_online = self._gateways.get(row.gateway)
            row.deployed = self._models.get(row.gateway, row.deployed)
        wanted = containing.casefold()
        return sorted((row for row in rows if wanted in row.name.casefold()), key=BoardRow.rank)

    def _note_gateway(self, gateway: str, online: bool | None) -> None:
        if online is None:
            self._gateways.pop(gateway, None)
        else:
            _put(self._gateways, gateway, online)

    def _note_battery(self, gateway: str, battery: str, changes: "_Changes") -> None:
        row = self._rows.get((gateway, battery)) or BoardRow(gateway, battery)
        if isinstance(changes, _AlarmChange):
            kind = {changes.kind}
            changes = {"alarms": row.alarms | kind if changes.active else row.alarms - kind}
        if len(changes.get("alarms", ())) > _MOST_ALARMS:
            raise ValueError("too many alarms")
        vars(row).update(changes)
        if row.online is None and row.health == BoardHealth() and not row.alarms:
            # Its retained messages have been cleared, as when it is taken out of the settings.
            self._rows.pop((gateway, battery), None)
        else:
            _put(self._rows, (gateway, battery), row)


_Changes = dict[str, Any] | _AlarmChange


def _changes(leaf: str, payload: bytes) -> _Changes:
    if leaf == "status":
        return {"online": _PRESENCE[payload]}
    if leaf == "health":
        return {"health": _decode(payload, BoardHealth)}
    if leaf == "telemetry":
        return {"telemetry": _decode(payload, BoardTelemetry)}
    if leaf == "alarm":
        return _decode(payload, _AlarmChange)
    flags = _decode(payload, dict[str, Any])
    return {"alarms": frozenset(kind for kind, active in flags.items() if active is True)}


def _decode(payload: bytes, shape: type[T]) -> T:
    return msgspec.json.decode(payload or b"{}", type=shape)


def _put(table: dict[Any, Any], key: object, value: object) -> None:
    if len(table) >= MOST_ROWS and key not in table:
        raise ValueError("too many rows")
    table[key] = value
