"""Wording that the report, `watch` and `replay` share, so that they say a thing in the same way."""

from collections.abc import Callable
from datetime import UTC, datetime

from firmware_bridge.sample import is_unix_time
from models.units import YEAR_DAYS

UNKNOWN = "-"


def whole(number: float) -> str:
    return f"{number:,.0f}"


def rough(number: float) -> str:
    """Three digits: a forecast does not know more."""
    return whole(float(f"{number:.3g}"))


def figure(value: float | None, form: str, unit: str = "") -> str:
    """For a table's cell. An absurd value stays short."""
    if value is None:
        return UNKNOWN
    return f"{value:{form if abs(value) < 1e7 else '.0e'}}{unit}"


def interval(low: float | None, high: float | None, form: Callable[[float], str] = rough) -> str:
    """Such as "480 to 900". With no upper bound, "480 or more"."""
    start = form(low or 0.0)
    return f"{start} or more" if high is None else f"{start} to {form(high)}"


def counted(count: float, thing: str) -> str:
    return f"{whole(count)} {thing if round(count) == 1 else thing + 's'}"


def battery_count(count: int) -> str:
    return "1 battery" if count == 1 else f"{count:,} batteries"


def span(days: float) -> str:
    """A length of time, in the unit that suits it."""
    if days < 90:
        return counted(days, "day")
    if days < 2 * YEAR_DAYS:
        return counted(12 * days / YEAR_DAYS, "month")
    return f"{days / YEAR_DAYS:.{int(days < 10 * YEAR_DAYS)}f} years"


def moment(time_s: float | None) -> datetime | None:
    """None for a record that counts seconds from its own start, or has no clock."""
    if time_s is None or not is_unix_time(time_s):
        return None
    return datetime.fromtimestamp(time_s, UTC)


def day(time_s: float | None) -> str | None:
    when = moment(time_s)
    return f"{when.day} {when:%B %Y}" if when else None


def date_within(time_s: float | None, uncertain_days: float) -> str | None:
    """A day, a month or a year: the less sure the date is, the coarser."""
    words = (day(time_s) or "").split()
    dropped = 0 if uncertain_days < 60 else 1 if uncertain_days < 2 * YEAR_DAYS else 2
    return " ".join(words[dropped:]) or None


def alarm_name(kind: str) -> str:
    return kind.replace("_", " ").capitalize().replace("Bms", "BMS")
