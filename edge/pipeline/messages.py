"""The `health` and `alarm` messages: flat, one type a key, and null for what is unknown."""

import hashlib
import math
from functools import lru_cache
from typing import Protocol, TypeVar

import msgspec
from msgspec import Struct

from models.capacity.report import CapacitySource
from models.chemistry import Chemistry
from models.diagnostics.cell_balance import CellFinding
from models.finding import AlarmKind
from models.forecast.interface import RUN_OUT_CODE, Basis, Status
from models.observation import ForecastInput
from models.warranty import WarrantyVerdict

SCHEMA = 1

_RUN_OUT_BEFORE_CODES = "The forecast has run out since the last usable estimate."
"""Release 0.1.0 gave no `reason_code`, so its messages are known by this sentence."""
_MOST_LIKELY_SOH_PCT = 115.0
"""New cells exceed their rating by up to about a tenth."""


class Origin(Struct, frozen=True, kw_only=True):
    """Whose messages these are."""

    gateway: str
    battery: str
    pack_id: str | None = None
    history_id: str = ""
    """Differs after each reset, so that no id is used again."""


class _Envelope(Struct, frozen=True, kw_only=True, tag_field="type"):
    schema: int = SCHEMA
    id: str = ""
    gateway: str = ""
    battery: str = ""
    pack_id: str | None = None
    time: float | None
    cycle: float


class Health(_Envelope, frozen=True, kw_only=True, tag="health"):
    status: Status
    reason: str | None = None
    reason_code: str | None = None
    capacity_ah: float | None = None
    capacity_sd_ah: float | None = None
    observation_ah: float | None = None
    observation_sd_ah: float | None = None
    recalibration_factor: float | None = None
    capacity_source: CapacitySource | None = None
    narx_capacity_ah: float | None = None
    measured_ah: float | None = None
    throughput_ah: float | None = None
    throughput_kwh: float | None = None
    age_days: float | None = None
    temperature_c: float | None = None
    mean_soc_pct: float | None = None
    depth_pct: float | None = None
    resistance_ohm: float | None = None
    cell_spread_v: float | None = None
    soh_pct: float | None = None
    chemistry: Chemistry | None = None
    rated_ah: float
    eol_ah: float
    rul_cycles: float | None = None
    rul_low_cycles: float | None = None
    rul_high_cycles: float | None = None
    rul_days: float | None = None
    rul_low_days: float | None = None
    rul_high_days: float | None = None
    eol_date: str | None = None
    calendar_share_pct: float | None = None
    rul_basis: Basis | None = None
    regenerating: bool = False
    bms_capacity_ah: float | None = None
    bms_cycles: int | None = None
    bms_implied_capacity_ah: float | None = None
    cell_finding: CellFinding | None = None
    weakest_cell: int | None = None
    recoverable_ah: float | None = None
    bank_packs: int | None = None
    silent_packs: str | None = None
    weakest_pack: str | None = None
    advice: str | None = None
    advice_years_gained: float | None = None
    warranty_verdict: WarrantyVerdict | None = None
    warranty_risk_pct: float | None = None
    warranty_end_date: str | None = None
    top_mean_v: float | None = None
    top_charge_ah: float | None = None
    top_time_s: float | None = None
    taper_mean_a: float | None = None
    taper_charge_ah: float | None = None
    taper_time_s: float | None = None
    coulombic_efficiency_pct: float | None = None
    energy_efficiency_pct: float | None = None
    full_to_step_ah: float | None = None
    full_to_knee_ah: float | None = None
    method: str
    model: str


FACTOR_KEYS = (
    "resistance_ohm",
    "top_mean_v",
    "top_charge_ah",
    "top_time_s",
    "taper_mean_a",
    "taper_charge_ah",
    "taper_time_s",
    "coulombic_efficiency_pct",
    "energy_efficiency_pct",
    "full_to_step_ah",
    "full_to_knee_ah",
)
"""The keys of `Health` that are health factors, named as in `Observation.factors`."""


class Alarm(_Envelope, frozen=True, kw_only=True, tag="alarm"):
    kind: AlarmKind
    active: bool
    message: str
    value: float | None = None
    limit: float | None = None
    unit: str | None = None


Message = Health | Alarm
M = TypeVar("M", bound=Message)

_decoder = msgspec.json.Decoder(Message)


class Entry(Struct, frozen=True):
    """A message, and for a `health` message what the forecast learnt with it."""

    message: Message
    forecast_input: ForecastInput | None = None


def has_run_out(health: Health) -> bool:
    """Whether its RUL of 0 was only counted down to, with no estimate to confirm it."""
    return health.reason_code == RUN_OUT_CODE


class Rated(Protocol):
    @property
    def soh_pct(self) -> float | None: ...
    @property
    def reason_code(self) -> str | None: ...


def is_above_rating(health: Rated) -> bool:
    """Whether the capacity is so far above `rated_ah` that the setting is in doubt."""
    return health.reason_code == "above_rated" or (health.soh_pct or 0.0) > _MOST_LIKELY_SOH_PCT


@lru_cache(maxsize=16)  # A message repeats several of its figures.
def tidy(number: float | None) -> float | None:
    """Seven digits, which is more than any figure here means; null for NaN, and 0 for -0."""
    return float(f"{number:.7g}") + 0.0 if number is not None and math.isfinite(number) else None


def encode_message(message: Message) -> bytes:
    return msgspec.json.encode(message)


def decode_message(payload: bytes | bytearray) -> Message:
    message = _decoder.decode(payload)
    if isinstance(message, Health) and message.reason and message.reason_code is None:
        code = RUN_OUT_CODE if _RUN_OUT_BEFORE_CODES in message.reason else "other"
        return msgspec.structs.replace(message, reason_code=code)
    return message


def address(message: M, origin: Origin, sequence: int) -> M:
    """Name the sender, and give the message an id that no other content can have."""
    message = msgspec.structs.replace(
        message, gateway=origin.gateway, battery=origin.battery, pack_id=origin.pack_id
    )
    content = f"{origin.history_id}/{sequence}/".encode() + encode_message(message)
    return msgspec.structs.replace(message, id=hashlib.sha256(content).hexdigest()[:24])
