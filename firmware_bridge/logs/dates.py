"""Dates and durations as text. A date that names no time zone is taken as UTC."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise

from firmware_bridge.logs.faults import FileError, quoted

DAY_S = 86400.0

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DURATION = re.compile(
    r"(?:(\d{1,5})(?: ?d(?:ays?)?,? *|[-. ]|:(?=\d+:\d+:)))?"
    r"(\d{1,6}):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))? ?([ap]m)?"
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})(?:[-/. ]|, ) ?(\d{4}|\d\d?)"
    r"(?:[ t,_]+(\d\d?:[\d:.,]+(?: ?[ap]m)?) ?(?:z|utc|gmt)?(?:([+-]\d\d):?(\d\d)?)?)?"
)
_PACKED = re.compile(r"(20\d\d)([01]\d)([0-3]\d)(?:[t_ -]?(\d\d)(\d\d)(\d\d)(\.\d+)?z?)?")


def is_packed_date(cell: str, *, with_time: bool) -> bool:
    """`20240304223000`, which looks like a number."""
    packed = _PACKED.fullmatch(cell.strip().lower())
    return bool(packed and (packed[4] or not with_time))


def duration_s(cell: str) -> float:
    """`1d 02:03:04.5`, `46:35:56`, or a time of day such as `3:56 PM`."""
    match = _DURATION.fullmatch(cell.strip().lower())
    if not match:
        return math.nan
    days, hours, minutes, seconds, half = match.groups()
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    whole = int(days or 0) * DAY_S + hour * 3600 + int(minutes) * 60
    return whole + float((seconds or "0").replace(",", "."))


class DateParser:
    """Reads a column of dates, and then settles which of two numbers was the day."""

    def __init__(self) -> None:
        self._proven: set[str] = set()
        self._doubtful: str | None = None

    def __call__(self, cells: Sequence[str]) -> list[float]:
        """Unix times; a date that can be read both ways is read day first, until `settle`."""
        return list(map(self.read, cells))

    def read(self, cell: str) -> float:
        text = cell.strip().lower()
        if packed := _PACKED.fullmatch(text):
            text = packed.expand(r"\1-\2-\3 \4:\5:\6\7" if packed[4] else r"\1-\2-\3")
        match = _DATE.fullmatch(text)
        if not match:
            return math.nan
        first, mark, second, third, clock, zone_hours, zone_minutes = match.groups()
        midnight_s, order = _midnight_s(first, second, third)
        if order == "either":
            # Nobody writes the month first with points.
            self._proven.update(["dmy"] if mark == "." else [])
            self._doubtful = self._doubtful or cell
        elif order:
            self._proven.add(order)
        zone_s = 0.0
        if zone_hours:
            zone_s = int(zone_hours) * 3600 + int(zone_hours[0] + (zone_minutes or "0")) * 60
        return midnight_s + (duration_s(clock) if clock else 0.0) - zone_s

    def settle(
        self,
        times_s: Sequence[float],
        flag: str | None,
        habit: str | None = None,
        time_of_day_s: Sequence[float] | None = None,
    ) -> Sequence[float]:
        """The true times. `habit` is the order to use where the file itself shows none."""
        if len(self._proven) > 1:
            raise FileError("some dates have the day first and some the month: write them one way")
        if flag and self._proven - {flag}:
            raise FileError(f"--date-order {flag} does not fit the dates in this file")
        order = flag or next(iter(self._proven), None)
        readings = {"dmy": times_s}
        if self._doubtful and order != "dmy":
            readings["mdy"] = [_swap_day_and_month(time_s) for time_s in times_s]
        if time_of_day_s:
            for name, days_s in readings.items():
                readings[name] = [a + b for a, b in zip(days_s, time_of_day_s, strict=True)]
        if not self._doubtful:
            return readings["dmy"]
        order = order or _order_shown_by(readings["dmy"], readings["mdy"]) or habit
        if order is None:
            raise FileError(
                f"{quoted(self._doubtful)} could have the day or the month first: "
                "give --date-order dmy or --date-order mdy"
            )
        return readings[order]


def _order_shown_by(day_first: Sequence[float], month_first: Sequence[float]) -> str | None:
    """The order in which the record runs on through midnight, or else keeps one direction."""
    steps = {
        name: [later - earlier for earlier, later in pairwise(filter(math.isfinite, times_s))]
        for name, times_s in (("dmy", day_first), ("mdy", month_first))
    }
    differing = [(a, b) for a, b in zip(steps["dmy"], steps["mdy"], strict=True) if abs(a - b) > 1]
    unbroken = {
        name
        for place, name in enumerate(steps)
        if any(abs(pair[place]) < DAY_S / 2 for pair in differing)
    }
    one_way = {
        name
        for name, step in steps.items()
        if min(step, default=0) > -DAY_S or max(step, default=0) < DAY_S
    }
    return next((shown.pop() for shown in (unbroken, one_way) if len(shown) == 1), None)


@lru_cache(maxsize=64)
def _midnight_s(first: str, second: str, third: str) -> tuple[float, str | None]:
    """The start of a day, and the order that its numbers show: dmy, mdy, either or none."""
    order = None
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha():
        month, day, year = first, second, third
    elif second.isalpha() or first.lstrip("0") == second.lstrip("0"):
        day, month, year = first, second, third
    elif int(second) > 12:
        month, day, year, order = first, second, third, "mdy"
    else:
        day, month, year, order = first, second, third, "dmy" if int(first) > 12 else "either"
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        return datetime(century + int(year), number, int(day), tzinfo=UTC).timestamp(), order
    except ValueError:
        return math.nan, None


def _swap_day_and_month(time_s: float) -> float:
    return time_s + _swap_shift_s(time_s // DAY_S) if math.isfinite(time_s) else time_s


@lru_cache(maxsize=64)
def _swap_shift_s(day_number: float) -> float:
    try:
        day = datetime.fromtimestamp(day_number * DAY_S, UTC)
        return (day.replace(month=day.day, day=day.month) - day).total_seconds()
    except ValueError:
        return 0.0
