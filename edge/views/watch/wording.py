"""A row's figures and words as safe, short text, for the table and the plain lines alike."""

from collections.abc import Sequence

from edge.text import one_line
from edge.views.watch.board import BoardRow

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
    return _text(row.outlook.status or "waiting")


def health(row: BoardRow) -> str:
    return _figure(row.outlook.soh_pct, ".1f", " %")


def capacity(row: BoardRow) -> str:
    return _figure(row.outlook.capacity_ah, "#.4g", " Ah").replace(". ", " ")


def cycles_left(row: BoardRow) -> str:
    outlook = row.outlook
    middle, low, high = (
        _figure(cycles, ".0f")
        for cycles in (outlook.rul_cycles, outlook.rul_low_cycles, outlook.rul_high_cycles)
    )
    if low == UNKNOWN or outlook.status == "end_of_life":
        return middle
    if middle == UNKNOWN:
        return f"over {low}"
    return f"{middle} ({low}+)" if high == UNKNOWN else f"{middle} ({low}-{high})"


def replace_by(row: BoardRow) -> str:
    return _text(row.outlook.eol_date or UNKNOWN, len("2030-01-01"))


def voltage(row: BoardRow) -> str:
    return _figure(None if row.is_offline else row.readings.voltage_v, ".2f", " V")


def current(row: BoardRow) -> str:
    return _figure(None if row.is_offline else row.readings.current_a, "+.1f", " A")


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
