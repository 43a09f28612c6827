"""A row's figures and words as safe, short text, for the table and the plain lines alike."""

import json
from collections.abc import Sequence

from msgspec.structs import astuple

from edge.pipeline.messages import is_above_rating
from edge.text import csv_line, one_line
from edge.views.watch.board import BoardHealth, BoardRow
from edge.views.wording import UNKNOWN, battery_count, counted, figure, interval

RECORD_KEYS = (
    *("gateway", "battery", "online"),
    *BoardHealth.__struct_fields__,
    *("gateway_model", "model_version", "model_error", "alarms"),
)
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
    if "sensor_fault" in row.alarms:
        return "no verdict"
    if is_above_rating(row.health):
        return "check rated_ah"
    return _text(row.health.status or "waiting")


def health(row: BoardRow) -> str:
    return figure(row.trusted.soh_pct, ".1f", " %")


def capacity(row: BoardRow) -> str:
    return figure(row.trusted.capacity_ah, "#.4g", " Ah").replace(". ", " ")


def cycles_left(row: BoardRow) -> str:
    life = row.trusted
    middle = figure(life.rul_cycles, ".0f")
    if life.rul_low_cycles is None or life.status == "end_of_life":
        return middle
    bounds = interval(life.rul_low_cycles, life.rul_high_cycles, lambda n: figure(n, ".0f"))
    return bounds if life.rul_cycles is None else f"{middle} ({bounds})"


def replace_by(row: BoardRow) -> str:
    return _text(row.trusted.eol_date or UNKNOWN, len("2030-01-01"))


def model(row: BoardRow) -> str:
    """The gateway's word is newer than that of the last `health` message."""
    deployed = row.deployed
    if deployed.model and deployed.model_version is not None:
        return f"{_text(deployed.model)} v{_text(str(deployed.model_version))}"
    return _text(row.health.model or deployed.model or UNKNOWN)


def remarks(row: BoardRow) -> str:
    """What an owner should know that raises no alarm."""
    health = row.trusted
    said = []
    if health.weakest_pack:
        said.append(f"weakest {_text(health.weakest_pack)}")
    if health.warranty_verdict in ("at_risk", "claim"):
        said.append(f"warranty {health.warranty_verdict}")
    if row.deployed.model_error:
        said.append("new model refused")
    return ", ".join(said) or UNKNOWN


def voltage(row: BoardRow) -> str:
    return figure(None if row.is_offline else row.telemetry.voltage_v, ".2f", " V")


def current(row: BoardRow) -> str:
    return figure(None if row.is_offline else row.telemetry.current_a, "+.1f", " A")


def alarms(row: BoardRow) -> str:
    kinds = sorted(row.alarms, key=lambda kind: (kind == "regeneration", kind))
    return ", ".join(map(_text, kinds))


def alarms_or_state(row: BoardRow) -> str:
    """Both, where the state says something that the alarms do not."""
    if not row.alarms:
        return state(row)
    worn_out_unsaid = row.is_worn_out and "end_of_life" not in row.alarms
    says_more = row.is_offline or worn_out_unsaid or is_above_rating(row.trusted)
    return f"{state(row)}, {alarms(row)}" if says_more else alarms(row)


def plain_line(row: BoardRow) -> str:
    parts = {
        "health": health(row),
        "capacity": capacity(row),
        "cycles left": cycles_left(row),
        "replace by": replace_by(row),
        "alarms:": alarms(row) or UNKNOWN,
        "note:": remarks(row),
        "model": model(row),
    }
    known = (f"{label} {text}" for label, text in parts.items() if text != UNKNOWN)
    return "  ".join((name(row), state(row), *known))


def json_line(row: BoardRow) -> str:
    # Unlike msgspec, this escapes every control code, also those outside ASCII.
    return json.dumps(_record(row))


def csv_row(row: BoardRow) -> str:
    return csv_line(_record(row).values())


def _record(row: BoardRow) -> dict[str, object]:
    """The row for programs, with figures as they were sent."""
    names = (row.gateway, row.battery or None, False if row.is_offline else row.online)
    values = (*names, *astuple(row.trusted), *astuple(row.deployed), sorted(row.alarms))
    return dict(zip(RECORD_KEYS, values, strict=True))


def summary(rows: Sequence[BoardRow], ignored: int) -> str:
    batteries = sum(bool(row.battery) for row in rows)
    gateways = len({row.gateway for row in rows})
    text = (
        f"{battery_count(batteries)} on {counted(gateways, 'gateway')}: "
        f"{sum(row.is_in_trouble for row in rows):,} need attention, "
        f"{sum(row.is_offline for row in rows):,} offline"
    )
    return f"{text}; unreadable messages: {ignored:,}" if ignored else text


def _text(text: str, longest: int = _LONGEST_WORD) -> str:
    text = one_line(text[: longest + 1])
    return text if len(text) <= longest else text[: longest - 3] + "..."
