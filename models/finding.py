"""A condition of the battery that has started or ended, and so deserves an alarm."""

from typing import Literal, get_args

from msgspec import Struct

AlarmKind = Literal[
    "regeneration",
    "end_of_life_near",
    "end_of_life",
    "fade_accelerating",
    "capacity_step",
    "weak_cell",
    "telemetry_lost",
    "sensor_fault",
    "bms_fault",
    "pack_not_sharing",
]
BANK_ALARM_KINDS: tuple[AlarmKind, ...] = get_args(AlarmKind)
ALARM_KINDS = tuple(kind for kind in BANK_ALARM_KINDS if kind != "pack_not_sharing")
"""Those of a single battery."""
HEALTH_ALARMS = frozenset(ALARM_KINDS) - {"telemetry_lost", "sensor_fault", "bms_fault"}
"""Those that we infer from the readings, and that so need sound sensors."""


class Finding(Struct, frozen=True):
    """Each detector keeps its own hysteresis; a finding that changes nothing is dropped."""

    kind: AlarmKind
    active: bool
    message: str
    value: float | None = None
    limit: float | None = None
    unit: str | None = None
