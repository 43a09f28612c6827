"""Wording that the report, `watch` and `replay` share, so that they say a thing in the same way."""

from collections.abc import Callable


def whole(number: float) -> str:
    return f"{number:,.0f}"


def interval(low: float | None, high: float | None, form: Callable[[float], str] = whole) -> str:
    """Such as "480 to 900". With no upper bound, "480 or more"."""
    start = form(low or 0.0)
    return f"{start} or more" if high is None else f"{start} to {form(high)}"


def counted(count: float, thing: str) -> str:
    return f"{whole(count)} {thing if round(count) == 1 else thing + 's'}"
