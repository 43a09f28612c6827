"""A row's figures and words as safe, short text, for the table and the plain lines alike."""

from collections.abc import Sequence

from edge.text import one_line
from edge.views.watch.board import BoardRow
from edge.views.wording import interval

UNKNOWN = "-"
_LONGEST_NAME = 130
_LONGEST_WORD = 24


def name(row: BoardRow) -> str:
    return _text(row.name, _LONGEST_NAME)


def state(row: BoardRow) -> str:
    if row.gateway_online is False:
        return "gateway offline"
    if row.online is False:
        return "offline"
    if not row.battery:
        return "no battery"
    return _text(row.health.status or "waiting")


def health(row: BoardRow) -> str:
    return _figure(row.health.soh_pct, ".1f", " %")


def capacity(row: BoardRow) -> str:
    return _figure(row.health.capacity_ah, "#.4g", " Ah").replace(". ", " ")


def cycles_left(row: BoardRow) -> str:
    life = row.health
    middle = _figure(life.rul_cycles, ".0f")
    if life.rul_low_cycles is None or life.status == "end_of_life":
        return middle
    bounds = interval(life.rul_low_cycles, life.rul_high_cycles, lambda n: _figure(n, ".0f"))
    return bounds if life.rul_cycles is None else f"{middle} ({bounds})"


def replace_by(row: BoardRow) -> str:
    return _text(row.health.eol_date or UNKNOWN, len("2030-01-01"))


def voltage(row: BoardRow) -> str:
    return _figure(None if row.is_offline else row.telemetry.voltage_v, ".2f", " V")


def current(row: BoardRow) -> str:
    return _figure(None if row.is_offline else row.telemetry.current_a, "+.1f", " A")


def alarms(row: BoardRow) -> str:
    kinds = sorted(row.alarms, key=lambda kind: (kind == "regeneration", kind))
    return ", ".join(map(_text, kinds))


def alarms_or_state(row: BoardRow) -> str:
    """Both, where the state says something that the alarms do not."""
    if not row.alarms:
        return state(row)
    says_more = row.is_offline or (row.is_worn_out and "end_of_life" not in row.alarms)
    return f"{state(row)}, {alarms(row)}" if says_more else alarms(row)


def plain_line(row: BoardRow) -> str:
    parts = {
        "health": health(row),
        "capacity": capacity(row),
        "cycles left": cycles_left(row),
        "replace by": replace_by(row),
        "alarms:": alarms(row) or UNKNOWN,
    }
    known = (f"{label} {text}" for label, text in parts.items() if text != UNKNOWN)
    return "  ".join((name(row), state(row), *known))


def summary(rows: Sequence[BoardRow], ignored: int) -> str:
    batteries = sum(bool(row.battery) for row in rows)
    gateways = len({row.gateway for row in rows})
    text = (
        f"{batteries:,} batter{'y' if batteries == 1 else 'ies'} on "
        f"{gateways:,} gateway{'' if gateways == 1 else 's'}: "
        f"{sum(row.is_in_trouble for row in rows):,} need attention, "
        f"{sum(row.is_offline for row in rows):,} offline"
    )
    return f"{text}; unreadable messages: {ignored:,}" if ignored else text


def _text(text: str, longest: int = _LONGEST_WORD) -> str:
    text = one_line(text[: longest + 1])
    return text if len(text) <= longest else text[: longest - 3] + "..."


def _figure(value: float | None, form: str, unit: str = "") -> str:
    if value is None:
        return UNKNOWN
    return f"{value:{form if abs(value) < 1e7 else '.0e'}}{unit}"
