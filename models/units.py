"""Lengths of time, and dates as Unix time."""

from datetime import UTC, date, datetime, time

DAY_S = 86_400.0
YEAR_DAYS = 365.25


def day_start_s(day: date) -> float:
    """Midnight in UTC."""
    return datetime.combine(day, time(), UTC).timestamp()
